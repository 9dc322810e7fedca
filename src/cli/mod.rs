//! The `g3plc` program. Each command is one file: it parses, calls the library, and prints.

mod bench;
mod ber;
mod channel;
mod demo;
mod options;
mod output;
mod rx;
mod tx;
mod values;

use std::error::Error;
use std::process::{self, ExitCode};
use std::{env, io};

use clap::error::ErrorKind;
use clap::{Parser, Subcommand};

use self::output::note;
use crate::capture::{CaptureError, Fault};
use crate::flow::{self, FlowError};
use crate::stop::Stop;

/// A software-defined G3-PLC power-line modem
#[derive(Parser)]
#[command(name = "g3plc", version, arg_required_else_help = true, after_help = "Start with: g3plc demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Arguments),
    Tx(tx::Arguments),
    Rx(rx::Arguments),
    Channel(channel::Arguments),
    Ber(ber::Arguments),
    Bench(bench::Arguments),
}

/// How a command ends when nothing went wrong.
#[derive(Clone, Copy)]
enum Outcome {
    Done = 0,
    FoundNothing = 1,
}

/// Its message is one line that names the cause.
type Failure = Box<dyn Error>;

const FAILED: u8 = 2;

/// What a shell reports for a program that Ctrl-C killed.
const KILLED: i32 = 130;

/// Runs the program on the process's arguments.
pub fn main() -> ExitCode {
    let outcome = match Cli::try_parse() {
        Ok(cli) => run(cli.command),
        Err(error) if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            error.exit()
        }
        Err(error) => Err(usage_line(&error).into()),
    };
    match outcome {
        Ok(outcome) => ExitCode::from(outcome as u8),
        // Whoever reads our output has all that they want.
        Err(failure) if is_closed_pipe(&*failure) => ExitCode::SUCCESS,
        Err(failure) => {
            note(format_args!("error: {failure}"));
            ExitCode::from(FAILED)
        }
    }
}

fn run(command: Command) -> Result<Outcome, Failure> {
    restart_without_foreign_variables()?;
    flow::isolate()?;
    let stop = stop_on_signal()?;
    match command {
        Command::Demo(arguments) => demo::run(&arguments, &stop),
        Command::Tx(arguments) => tx::run(&arguments, &stop),
        Command::Rx(arguments) => rx::run(&arguments, &stop),
        Command::Channel(arguments) => channel::run(&arguments, &stop),
        Command::Ber(arguments) => ber::run(&arguments, &stop),
        Command::Bench(arguments) => bench::run(&arguments, &stop),
    }
}

/// The first Ctrl-C asks the job to wind up, and a second ends the process.
fn stop_on_signal() -> Result<Stop, Failure> {
    let stop = Stop::default();
    let handler = stop.clone();
    ctrlc::set_handler(move || if handler.is_requested() { process::exit(KILLED) } else { handler.request() })?;
    Ok(stop)
}

/// A process cannot safely change its own environment, but it can start afresh with another.
fn restart_without_foreign_variables() -> io::Result<()> {
    let variables = flow::foreign_variables();
    if variables.is_empty() {
        return Ok(());
    }
    let mut command = process::Command::new(env::current_exe()?);
    command.args(env::args_os().skip(1));
    for name in variables {
        command.env_remove(name);
    }
    #[cfg(unix)]
    return Err(std::os::unix::process::CommandExt::exec(&mut command));
    #[cfg(not(unix))]
    process::exit(command.status()?.code().unwrap_or(KILLED))
}

/// Clap's message and its tips, without the usage that it prints below them.
fn usage_line(error: &clap::Error) -> String {
    let text = error.to_string();
    let lines =
        text.lines().map(str::trim).take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join(" ").trim_start_matches("error: ").to_owned()
}

fn is_closed_pipe(failure: &(dyn Error + 'static)) -> bool {
    let error = match (failure.downcast_ref(), failure.downcast_ref()) {
        (Some(FlowError::Capture(CaptureError { fault: Fault::Io(error), .. })), _)
        | (_, Some(CaptureError { fault: Fault::Io(error), .. })) => Some(error),
        _ => failure.downcast_ref::<io::Error>(),
    };
    error.is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
