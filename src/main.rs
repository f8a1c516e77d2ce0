//! The `barc` command.

fn main() -> std::process::ExitCode {
    barc::cli::main()
}
