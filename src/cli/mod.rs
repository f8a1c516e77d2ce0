//! The command line.

pub(crate) mod progress;
pub(crate) mod values;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::text::printable;

/// A real-time blind DS-CDMA receiver.
#[derive(Parser)]
#[command(name = "barc", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", printable(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {}
}
