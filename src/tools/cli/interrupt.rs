//! Ctrl-C and SIGTERM as a request to finish, and SIGHUP as one to reload.

use tokio_util::sync::CancellationToken;

/// A token that the first signal cancels. The second ends the process.
pub(super) fn watch() -> std::io::Result<CancellationToken> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let mut signals = {
        let _context = runtime.enter();
        Signals::new()?
    };
    let token = CancellationToken::new();
    let cancelled = token.clone();
    // Its own thread hears a signal even while the command is blocked on an output.
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        runtime.block_on(signals.next());
        cancelled.cancel();
        runtime.block_on(signals.next());
        std::process::exit(130);
    })?;
    Ok(token)
}

/// The requests to stop: SIGINT and SIGTERM, or on Windows Ctrl-C.
#[cfg(unix)]
pub(super) struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    pub(super) fn new() -> std::io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    pub(super) async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

#[cfg(windows)]
pub(super) struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    pub(super) fn new() -> std::io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    pub(super) async fn next(&mut self) {
        self.0.recv().await;
    }
}

/// Gives a function that waits for the next SIGHUP.
#[cfg(unix)]
pub(super) fn hangups() -> std::io::Result<impl AsyncFnMut()> {
    let mut hangup = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    Ok(async move || hangup.recv().await.unwrap_or(()))
}

#[cfg(not(unix))]
pub(super) fn hangups() -> std::io::Result<impl AsyncFnMut()> {
    Ok(async || std::future::pending::<()>().await)
}
