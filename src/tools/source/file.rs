//! Files and pipes: telling raw samples, WAV and SigMF apart.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::peek::Peek;
use super::{Event, Opened, Reader, SourceArgs, guess, sigmf, wav};

pub(super) fn open(args: &SourceArgs) -> Result<Opened> {
    let path = args.input.as_path();
    let recording = sigmf::locate(path, args.format.is_some())?;
    ensure!(
        args.recording.is_none() || matches!(recording, Some(sigmf::Location::Archive)),
        "--recording needs a .sigmf archive"
    );
    match recording {
        Some(sigmf::Location::Archive) => sigmf::open_archive(path, args.recording.as_deref()),
        Some(sigmf::Location::Pair { meta }) => sigmf::open_pair(&meta),
        None if args.is_stdin() => {
            ensure!(!io::stdin().is_terminal(), "it is a terminal; pipe samples in, or name a file");
            open_stream(Peek::new(io::stdin()), None, Path::new("/dev/stdin"), args)
        }
        None => {
            let file = File::open(path)?;
            let about = file.metadata()?;
            ensure!(!about.is_dir(), "it is a folder; name a file in it");
            open_stream(Peek::new(file), about.is_file().then_some(about.len()), path, args)
        }
    }
}

fn open_stream(mut input: Peek, length: Option<u64>, path: &Path, args: &SourceArgs) -> Result<Opened> {
    let named_wav = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wav"));
    let opened = if wav::is_wav(input.peek(wav::SIGNATURE_BYTES)?) {
        wav::open(input, length, args.sample_rate.is_some())?
    } else if let Some(format) = args.format.or_else(|| guess::from_extension(path)) {
        Opened::new(input, format.into())
    } else if named_wav {
        bail!("it has no RIFF or RF64 header; if it holds raw samples, give their --format");
    } else {
        let format = guess::from_samples(input.peek(guess::BYTES)?)
            .context("nothing shows its sample format; give --format, such as cu8 for rtl_sdr")?;
        let warnings = vec![format!("reading it as {format}, by the look of its samples; --format sets it")];
        Opened { warnings, ..Opened::new(input, format.into()) }
    };
    Ok(Opened { stored_bytes: length, files: vec![path.into()], ..opened })
}

/// Raw samples.
impl Reader for Peek {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        Ok(match Read::read(self, buffer)? {
            0 => Event::End,
            bytes => Event::Data(bytes),
        })
    }
}
