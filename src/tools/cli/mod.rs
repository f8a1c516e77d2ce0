//! The command line.

/// Takes the place of the standard macro in every command, since that one panics on a full disk.
macro_rules! eprintln {
    ($($text:tt)*) => {
        $crate::tools::cli::progress::say(&format!("{}\n", format_args!($($text)*)))
    };
}

mod advice;
mod bursts;
mod codes;
mod demo;
mod event_log;
mod experiment;
mod feed;
mod files;
mod found;
mod frames;
mod generate;
mod health;
mod inspect;
mod interrupt;
mod outputs;
mod payloads;
mod progress;
mod receive;
mod recording;
mod report;
mod scan;
mod scan_session;
mod scenario;
mod scoreboard;
mod serve;
mod sessions;
mod settings;
mod steer;
mod symbol_files;
mod table;
mod traffic;
mod transmit;
mod watch;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[cfg(feature = "__fuzz")]
pub use self::payloads::fuzz_payloads;
use crate::settings::text::printable;

/// A real-time blind DS-CDMA receiver.
#[derive(Parser)]
#[command(name = "barc", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Stream a simulated many-user signal through a real server, and score each user
    #[command(mut_arg("server", |arg| arg.help("Feed this server instead of starting one")))]
    Demo(Box<demo::Args>),
    /// Run the gRPC server
    Serve(Box<serve::Args>),
    /// Send a recording or a radio's samples to a server, and write the symbols that come back
    Stream(Box<receive::StreamArgs>),
    /// Do what `stream` does in this process, without a server
    Decode(Box<receive::Args>),
    /// Turn payloads into samples for a radio
    #[command(mut_arg("code", |arg| arg.help("A named code, such as gold:31:0 or barker:13")))]
    #[command(mut_arg("code-file", |arg| arg.help("A text file of one code's chips")))]
    Transmit(Box<transmit::Args>),
    /// Say what a recording is, what signal it shows and how to decode it
    Inspect(Box<inspect::Args>),
    /// List which codes of a family are in a recording
    #[command(mut_arg("code", |arg| arg.help("A family to search, such as gps-ca or gold:31, or part of one, such as gold:31:0-7")))]
    Scan(Box<scan::Args>),
    /// Write a simulated recording, with its code and its true bits, bursts or frames
    Generate(Box<generate::Args>),
    /// Run the paper's studies, and write each as CSV and SVG
    Experiment(Box<experiment::Args>),
    /// List the sessions of a server, or of every replica in --server
    Sessions(Box<sessions::Args>),
    /// Print the symbols, bursts and frames of a session that another program streams to
    Watch(Box<watch::Args>),
    /// Have a running session detect more users
    AddUser(Box<steer::AddArgs>),
    /// Have a running session stop detecting some users
    RemoveUser(Box<steer::RemoveArgs>),
    /// List which codes of a family are in a running session's samples
    ScanSession(Box<scan_session::Args>),
    /// End a session, and tell its sender why
    EndSession(Box<steer::EndArgs>),
    /// Have a server, or every replica in --server, read its certificates and tokens again
    Reload(Box<steer::ReloadArgs>),
    /// Exit with 0 if a server is ready, and with 1 if not
    Health(health::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    keep_freed_buffers();
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever read the output has all that they want, as with `| head`.
        Err(error) if is_broken_pipe(&error) => ExitCode::from(141),
        Err(error) => {
            eprintln!("error: {}", printable(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo(args) => demo::run(*args),
        Command::Serve(args) => serve::run(*args),
        Command::Stream(args) => receive::stream(*args),
        Command::Decode(args) => receive::decode(*args),
        Command::Transmit(args) => transmit::run(*args),
        Command::Inspect(args) => inspect::run(*args),
        Command::Scan(args) => scan::run(*args),
        Command::Generate(args) => generate::run(*args),
        Command::Experiment(args) => experiment::run(*args),
        Command::Sessions(args) => sessions::run(*args),
        Command::Watch(args) => watch::run(*args),
        Command::AddUser(args) => steer::add_user(*args),
        Command::RemoveUser(args) => steer::remove_user(*args),
        Command::ScanSession(args) => scan_session::run(*args),
        Command::EndSession(args) => steer::end_session(*args),
        Command::Reload(args) => steer::reload(*args),
        Command::Health(args) => health::run(args),
    }
}

/// glibc gives free memory back to the system once there is twice as much as the largest block yet
/// freed. Freeing one large block spares a fast stream from faulting its buffers in again and again.
#[doc(hidden)]
pub fn keep_freed_buffers() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(8 << 20)));
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
}

/// A runtime on the calling thread.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// A runtime whose connections have their own thread, so that they answer pings while an output is blocked.
fn streaming_runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()
}

#[test]
fn the_flags_are_consistent() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}
