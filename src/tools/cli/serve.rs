//! `barc serve`: the gRPC server, which SIGHUP reloads and SIGTERM drains.

use std::io::{self, IsTerminal};

use anyhow::Context;
use tracing::{error, warn};
use tracing_subscriber::EnvFilter;

use super::interrupt::{Signals, hangups};
use crate::network::server::{Server, Settings};

#[derive(clap::Args)]
pub(super) struct Args {
    /// How to write the log, on standard error
    #[arg(long, env = "BARC_LOG_FORMAT", value_name = "FORMAT", default_value = "text", ignore_case = true)]
    log_format: LogFormat,
    /// The least severe messages to log
    #[arg(long, env = "BARC_LOG_LEVEL", value_name = "LEVEL", default_value = "info", ignore_case = true)]
    #[arg(value_parser = ["error", "warn", "info", "debug"])]
    log_level: String,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    start_logging(&args);
    // Many systems start a process with room for only 1,024 connections.
    if let Err(error) = rlimit::increase_nofile_limit(1 << 20) {
        warn!(%error, "cannot raise the limit on open files");
    }
    let runtime = super::runtime()?;
    let served = runtime.block_on(async {
        let mut stop = Signals::new().context("cannot watch for signals")?;
        let mut hangup = hangups().context("cannot watch for signals")?;
        let server = Server::start(args.settings).await?;
        let reloading = async {
            loop {
                hangup().await;
                server.reload().await;
            }
        };
        tokio::select! {
            () = stop.next() => {}
            () = reloading => {}
        }
        tokio::select! {
            () = server.shutdown() => {}
            () = stop.next() => warn!("stopping at once on a second signal"),
        }
        Ok(())
    });
    runtime.shutdown_background();
    served
}

fn start_logging(args: &Args) {
    // Libraries stay at warnings, since their detailed logs can show a call's headers.
    let filter = EnvFilter::new(format!("warn,barc={}", args.log_level));
    // A log that can no longer be written must not stop the server.
    let log =
        tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr).log_internal_errors(false);
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    match args.log_format {
        LogFormat::Text => log.with_target(false).with_ansi(colour).init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
    std::panic::set_hook(Box::new(|panic| error!(cause = ?panic.to_string(), "panicked")));
}
