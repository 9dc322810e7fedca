//! `g3plc run`
//!
//! A block's settings are the flags of the command that does the same job, so the same parsers
//! check both.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use clap::error::{ContextKind, ErrorKind};
use clap::{Args, Command, FromArgMatches};

use super::frames::Printer;
use super::options::{
    FixedLineOptions, FrameOptions, InputOptions, PhyOptions, ProfileOption, ReceiverOptions, SignalOptions,
    warn_of_damage,
};
use super::output::{harmless, note, note_clipping, note_health, print};
use super::{Failure, Outcome, usage_line, values};
use crate::capture::Location;
use crate::dsp::converter::Signal;
use crate::flow::file::{Block, FlowgraphFile, Kind, Mistake, Origin, Override, Setting};
use crate::flow::{FrameSchedule, Graph, Tap, Watch};
use crate::phy::{OwnFrames, PhyConfig, Receiver};
use crate::port::{Contents, Output, Place};
use crate::stop::Stop;

/// Our own frames come back within this time of where they stand in the transmitter's stream.
const ECHO_WINDOW_S: f64 = 3.0;

/// Keys that name a file to read. In a flowgraph file they are relative to its folder.
const READ_FILES: [&str; 5] = ["input", "profile", "syncp", "noise-file", "response"];

/// Run a flowgraph file
#[derive(Args)]
#[command(after_help = "Examples:
  g3plc run flowgraphs/file-loopback.toml --set line.snr=4 --set frames.mode=dbpsk
  g3plc run flowgraphs/sound-card-duplex.toml --print")]
pub struct Arguments {
    #[arg(value_name = "FLOWGRAPH.toml")]
    file: PathBuf,
    /// Override a value: BLOCK.KEY=VALUE, or KEY=VALUE for the whole graph. An empty value removes it
    #[arg(long = "set", value_name = "NAME=VALUE")]
    overrides: Vec<Override>,
    /// Check the graph and print it, but do not run it
    #[arg(long)]
    print: bool,
    /// Print one JSON object for each frame, as `rx` does
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
struct GraphOptions {
    #[command(flatten)]
    phy: PhyOptions,
    #[command(flatten)]
    profile: ProfileOption,
}

#[derive(Args)]
struct ResamplerOptions {
    #[arg(long, value_parser = values::positive)]
    rate: Option<f64>,
    #[arg(long, value_parser = values::number)]
    centre: Option<f64>,
}

#[derive(Args)]
struct SinkOptions {
    #[arg(long)]
    output: PathBuf,
    #[command(flatten)]
    signal: SignalOptions,
}

/// A block whose settings have been checked.
enum Part {
    Source(InputOptions),
    Transmitter(Box<FrameSchedule>),
    Resampler(Signal),
    Channel(Box<FixedLineOptions>),
    Receiver(ReceiverOptions),
    Sink(SinkOptions),
}

pub fn run(arguments: &Arguments, stop: &Stop) -> Result<Outcome, Failure> {
    let in_file = |mistake: Mistake| format!("{}: {mistake}", arguments.file.display());
    let file = FlowgraphFile::load(&arguments.file, &arguments.overrides).map_err(in_file)?;
    let folder = arguments.file.parent().unwrap_or(Path::new(""));
    let whole = file.settings.first().map_or(Origin::Line(1), |setting| setting.origin.clone());
    let options: GraphOptions = parse(&file.settings, &whole, "a flowgraph", folder).map_err(in_file)?;
    let config = options.phy.config().map_err(|failure| in_file(whole.mistake(failure)))?;
    let profile = options.profile.load(&config)?;
    let check = |block: &Block| {
        let (settings, origin, what) = (&block.settings, &block.origin, &format!("a {}", block.kind.name()));
        Ok(match block.kind {
            Kind::Source => Part::Source(parse(settings, origin, what, folder)?),
            Kind::Channel => Part::Channel(Box::new(parse(settings, origin, what, folder)?)),
            Kind::Receiver => Part::Receiver(parse(settings, origin, what, folder)?),
            Kind::Sink => Part::Sink(parse(settings, origin, what, folder)?),
            Kind::Transmitter => {
                let batch = parse::<FrameOptions>(settings, origin, what, folder)?.batch(&config, profile.as_ref());
                Part::Transmitter(Box::new(batch.map_err(|error| origin.mistake(error))?.schedule))
            }
            Kind::Resampler => {
                let ResamplerOptions { rate, centre } = parse(settings, origin, what, folder)?;
                let signal = Signal { rate_hz: rate.unwrap_or(config.band().sample_rate_hz()), centre_hz: centre };
                Part::Resampler(
                    signal
                        .check_covers(&config.occupied_hz())
                        .map(|()| signal)
                        .map_err(|error| origin.mistake(error))?,
                )
            }
        })
    };
    let parts: Vec<Part> = file.blocks.iter().map(check).collect::<Result<_, _>>().map_err(in_file)?;
    if arguments.print {
        print(format_args!("{}, mask {}", config.band(), config.mask()))?;
        print_tree(&file.blocks, None, "")?;
        return Ok(Outcome::Done);
    }

    let mut builder = Builder::new(&config, stop)?;
    // Sinks last, so that they know every file that is read.
    let (sinks, others): (Vec<_>, Vec<_>) =
        file.blocks.iter().zip(parts).partition(|(block, _)| block.kind == Kind::Sink);
    for (block, part) in others.into_iter().chain(sinks) {
        builder.add(block, part).map_err(|failure| in_file(block.origin.mistake(failure)))?;
    }
    let Builder { graph, sources, devices, own_frames, .. } = builder;
    let mut printer = Printer::new(&config, arguments.json, profile).recognising(own_frames);
    let report = graph.run(stop, |events| printer.print(&events))?;
    sources.iter().zip(&report.inputs).for_each(|(place, input)| warn_of_damage(place, input));
    devices.iter().for_each(|health| note_health(Some(health.counters())));
    note_clipping(report.clipped);
    let receives = file.blocks.iter().any(|block| block.kind == Kind::Receiver);
    if receives {
        note(printer.tally.summary(None));
    }
    report.checked()?;
    Ok(if receives { printer.tally.outcome() } else { Outcome::Done })
}

/// Reads `settings` as the flags of `T`. `origin` is blamed for what no single setting is.
fn parse<T: Args + FromArgMatches>(
    settings: &[Setting],
    origin: &Origin,
    what: &str,
    folder: &Path,
) -> Result<T, Mistake> {
    let command = T::augment_args(Command::new("").no_binary_name(true).disable_help_flag(true));
    let key_of = |argument: &clap::Arg| argument.get_id().as_str().replace('_', "-");
    let (mut words, mut positional) = (Vec::new(), vec!["--".into()]);
    for Setting { key, value, origin } in settings {
        let Some(argument) = command.get_arguments().find(|argument| key_of(argument) == *key) else {
            let keys: Vec<String> = command.get_arguments().map(key_of).collect();
            return Err(origin.mistake(format!("{what} has no key {key:?}: choose from {}", keys.join(", "))));
        };
        let is_relative = READ_FILES.contains(&key.as_str()) && matches!(origin, Origin::Line(_));
        let value = match Place::from(Path::new(value)) {
            Place::Stream(Location::File(path)) if is_relative => folder.join(path).to_string_lossy().into_owned(),
            _ => value.clone(),
        };
        match (argument.get_action().takes_values(), value.as_str()) {
            (true, _) if argument.is_positional() => positional.push(value),
            (true, _) => words.push(format!("--{key}={value}")),
            (false, "true") => words.push(format!("--{key}")),
            (false, "false") => {}
            (false, _) => return Err(origin.mistake(format!("{key} must be true or false"))),
        }
    }
    command
        .try_get_matches_from(words.into_iter().chain(positional))
        .and_then(|matches| T::from_arg_matches(&matches))
        .map_err(|error| {
            let flag = error
                .get(ContextKind::InvalidArg)
                .map(ToString::to_string)
                .filter(|_| error.kind() != ErrorKind::MissingRequiredArgument);
            let culprit = settings.iter().find(|setting| {
                flag.as_ref().is_some_and(|flag| flag.split(' ').next() == Some(&format!("--{}", setting.key)))
            });
            culprit.map_or(origin, |setting| &setting.origin).mistake(
                usage_line(&error)
                    .replace("--", "")
                    .replace("required arguments were not provided", "keys are missing"),
            )
        })
}

fn print_tree(blocks: &[Block], from: Option<&String>, indent: &str) -> io::Result<()> {
    let fed: Vec<&Block> = blocks.iter().filter(|block| block.from.as_ref() == from).collect();
    for (index, block) in fed.iter().enumerate() {
        let (branch, below) = match (from, index + 1 == fed.len()) {
            (None, _) => ("", ""),
            (_, true) => ("└─> ", "    "),
            (_, false) => ("├─> ", "│   "),
        };
        let settings: String =
            block.settings.iter().map(|setting| format!(" {}={}", setting.key, setting.value)).collect();
        print(harmless(format_args!("{indent}{branch}{}: {}{settings}", block.name, block.kind.name())))?;
        print_tree(blocks, Some(&block.name), &format!("{indent}{below}"))?;
    }
    Ok(())
}

/// Opens each block's files and devices, and adds it to the graph.
struct Builder<'a> {
    config: &'a PhyConfig,
    stop: &'a Stop,
    graph: Graph,
    taps: HashMap<String, Tap>,
    sources: Vec<Place>,
    files_read: Vec<Location>,
    devices: Vec<Arc<crate::device::Health>>,
    own_frames: Option<Arc<Mutex<OwnFrames>>>,
}

impl<'a> Builder<'a> {
    fn new(config: &'a PhyConfig, stop: &'a Stop) -> Result<Self, Failure> {
        let (taps, sources, files_read, devices) = Default::default();
        Ok(Self { config, stop, graph: Graph::new(config)?, taps, sources, files_read, devices, own_frames: None })
    }

    fn add(&mut self, block: &Block, part: Part) -> Result<(), Failure> {
        let (band, from) = (self.config.band(), || self.taps[block.from.as_deref().unwrap_or_default()]);
        let tap = match part {
            Part::Source(options) => {
                let input = options.open(self.config, self.stop)?.ok_or("interrupted")?;
                input.notes.iter().for_each(note);
                self.sources.push(input.place.clone());
                self.files_read.extend(input.files.clone());
                self.devices.extend(input.health());
                self.graph.source(input, Watch::default())
            }
            Part::Transmitter(schedule) => {
                let log = self
                    .own_frames
                    .get_or_insert_with(|| Arc::new(Mutex::new(OwnFrames::new(ECHO_WINDOW_S * band.sample_rate_hz()))));
                self.graph.transmitter(FrameSchedule { log: Some(log.clone()), ..*schedule })
            }
            Part::Resampler(signal) => self.graph.resample(from(), signal)?,
            Part::Channel(options) => {
                let (real, signal) = (self.graph.as_real(from())?, from().signal);
                let impaired = self.graph.filter(real, options.line(band, real.signal.rate_hz)?)?;
                self.graph.resample(impaired, signal)?
            }
            Part::Receiver(options) => {
                return Ok(self.graph.receiver(from(), Receiver::with_depth(self.config, options.receiver))?);
            }
            Part::Sink(options) => {
                let contents = Contents {
                    signal: from().signal,
                    duration_s: None,
                    description: "Made by g3plc run",
                    inputs: &self.files_read,
                };
                let output =
                    Output::open(&Place::from(&*options.output), &options.signal.settings(self.config), &contents)?;
                self.devices.extend(output.health());
                return Ok(self.graph.sink(from(), output, self.stop)?);
            }
        };
        self.taps.insert(block.name.clone(), tap);
        Ok(())
    }
}
