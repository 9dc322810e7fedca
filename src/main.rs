//! The `g3plc` program.

fn main() -> std::process::ExitCode {
    g3plc::run_program()
}
