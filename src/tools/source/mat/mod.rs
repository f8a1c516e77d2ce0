//! MATLAB's MAT-files of versions 5 to 7, as Octave and SciPy also write them.
//!
//! The crates for them inflate every variable into memory, with no limit. Here the one that is chosen is
//! read in place.

mod variables;

use std::collections::VecDeque;
use std::io::{BufRead, Read};

use anyhow::{Context, Result, bail, ensure};

use super::encoding::{Encoding, Number};
use super::input::Stored;
use super::npy::MAX_CHANNELS;
use super::peek::Peek;
use super::{Choices, Event, Opened, Reader, archive, name};
use crate::settings::text::{Part, names_phase, names_time, part_named};
use variables::{HEADER_BYTES, Order, Variable};

/// So many numbers of each run are converted at a time.
const BLOCK: u64 = 4096;

pub(super) fn is_mat(start: &[u8]) -> bool {
    start.starts_with(b"MATLAB 5.0") && matches!(start.get(124..128), Some(b"\0\x01IM" | b"\x01\0MI"))
}

pub(super) fn open(file: &Stored, choices: &Choices) -> Result<Opened> {
    let order = Order { big_endian: Peek::new(file.open_at(HEADER_BYTES - 2)?).peek(2)? == b"MI" };
    let all = variables::find(file, order).context("cannot read it as MATLAB's")?;
    let mut warnings = Vec::new();
    let chosen = choose(&all, choices.recording, &mut warnings)?;
    let (first, shown) = (chosen[0], chosen[0].name.display());
    // A column is a run of numbers, whereas a row takes turns with the other rows.
    let (columns, rows) = match first.sides[..] {
        [] | [_] => (1, 1),
        [rows, columns] if columns <= rows.min(MAX_CHANNELS) => (columns, 1),
        [rows, _] if rows <= MAX_CHANNELS => (1, rows),
        [rows, columns] => {
            warnings.push(format!(
                "the {columns} columns of {rows} samples in {shown} are read one after another"
            ));
            (1, 1)
        }
        _ => {
            bail!("its variable {shown} has over two dimensions; save a vector, or a column for each channel")
        }
    };
    let (length, mut runs) = (first.len() / columns, Vec::new());
    for column in 0..columns {
        for variable in &chosen {
            runs.extend(Run::of(variable, order, column.saturating_mul(length))?);
        }
    }
    let (complex, channels) = (first.complex || chosen.len() == 2, (columns * rows) as usize);
    let encoding = match (complex, channels) {
        (false, 2) => Encoding::new(Number::F32, true),
        _ => Encoding { channels, ..Encoding::new(Number::F32, complex) },
    };
    let scalars = || all.iter().filter_map(|it| Some((own_name(it), it.value?)));
    Ok(Opened {
        sample_rate_hz: name::only(scalars().filter_map(|(name, value)| name::rate_named(name, value))),
        frequency_hz: scalars().find(|(name, _)| name::names_frequency(name)).map(|(_, hertz)| hertz),
        stored_bytes: Some(length.saturating_mul(4 * runs.len() as u64)),
        converted: true,
        warnings,
        ..Opened::new("MATLAB MAT-file", Runs { runs, left: length, ready: VecDeque::new() }, encoding)
    })
}

fn own_name(variable: &Variable) -> &str {
    variable.name.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

/// One variable, or a real one each for I and Q.
fn choose<'a>(
    all: &'a [Variable],
    name: Option<&str>,
    warnings: &mut Vec<String>,
) -> Result<Vec<&'a Variable>> {
    let is_wanted =
        |it: &&Variable| it.len() > 1 && (name.is_some() || it.complex || !names_time(own_name(it)));
    let arrays: Vec<_> = all.iter().filter(is_wanted).collect();
    ensure!(
        !arrays.is_empty(),
        "it is a MATLAB MAT-file without an array of numbers; save the samples as one"
    );
    let those = |wanted: &dyn Fn(&Variable) -> bool| {
        arrays.iter().copied().filter(|it| wanted(it)).collect::<Vec<_>>()
    };
    let [i, q] =
        [Part::Real, Part::Imaginary].map(|part| those(&|it| part_named(own_name(it)) == Some(part)));
    let longest = arrays.iter().map(|it| it.len()).max();
    let chosen = match (name, &i[..], &q[..], &those(&|it| it.complex)[..]) {
        (None, .., &[only]) if Some(only.len()) == longest => vec![only],
        (None, &[i], &[q], []) if i.sides == q.sides => vec![i, q],
        _ => {
            let polar = name.is_none() && arrays.iter().any(|it| !it.complex && names_phase(own_name(it)));
            ensure!(
                !polar,
                "it holds magnitude and phase; save complex samples, or choose them with --recording"
            );
            return Ok(vec![*archive::choose(&arrays, |it| &it.name, name)?]);
        }
    };
    if chosen.len() < arrays.len() {
        let names: Vec<_> = chosen.iter().map(|it| it.name.to_string_lossy()).collect();
        warnings.push(format!("reading its variable {}; --recording chooses another", names.join(" and ")));
    }
    Ok(chosen)
}

type Conversion = dyn Fn(&[u8]) -> f32 + Send;

/// The real or the imaginary parts of a variable, from some number on.
struct Run {
    stream: Peek,
    size: usize,
    value: Box<Conversion>,
}

impl Run {
    fn of(variable: &Variable, order: Order, first: u64) -> Result<Vec<Self>> {
        // Integers are scaled to ±1, as in other formats. Classes 8 to 13 are int8, uint8 and so on to uint32.
        let (middle, scale) = match variable.class {
            class @ 8..=13 => (f64::from(class % 2), 2f64.powi((8 << ((class - 8) / 2)) - 1)),
            _ => (0.0, 1.0),
        };
        let (mut runs, mut start) = (Vec::new(), 0);
        for _ in 0..=usize::from(variable.complex) {
            let mut stream = Peek::new(variable.data.open_at(start)?);
            let tag = order.tag(&mut stream)?;
            let fits = |(size, _): &(usize, _)| variable.len().checked_mul(*size as u64) == Some(tag.bytes);
            let (size, read) = (order.number(tag.kind).filter(fits))
                .with_context(|| format!("its variable {} is damaged", variable.name.display()))?;
            let numbers = start + stream.position();
            start = numbers + tag.padded_bytes;
            let stream = Peek::new(variable.data.open_at(numbers + first * size as u64)?);
            runs.push(Self {
                stream,
                size,
                value: Box::new(move |bytes| (read(bytes) / scale - middle) as f32),
            });
        }
        Ok(runs)
    }
}

/// Takes a number from each run in turn.
struct Runs {
    runs: Vec<Run>,
    /// In each run.
    left: u64,
    ready: VecDeque<u8>,
}

impl Reader for Runs {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        if self.ready.is_empty() {
            let mut count = self.left.min(BLOCK) as usize;
            for Run { stream, size, .. } in &mut self.runs {
                count = count.min(stream.peek(count * *size)?.len() / *size);
            }
            if count == 0 {
                // A decoder compares its checksum when it is read past the end.
                self.runs.last_mut().map_or(Ok(()), |last| last.stream.skip(u64::MAX))?;
                return Ok(match std::mem::take(&mut self.left) {
                    0 => Event::End,
                    left => {
                        Event::Warning(format!("is truncated: {left} numbers of each column are missing"))
                    }
                });
            }
            let (mut floats, width) = (vec![[0; 4]; count * self.runs.len()], self.runs.len());
            for (at, Run { stream, size, value }) in self.runs.iter_mut().enumerate() {
                let numbers = stream.peek(count * *size)?.chunks_exact(*size);
                floats
                    .iter_mut()
                    .skip(at)
                    .step_by(width)
                    .zip(numbers)
                    .for_each(|(to, it)| *to = value(it).to_le_bytes());
                stream.consume(count * *size);
            }
            (self.ready, self.left) = (floats.into_flattened().into(), self.left - count as u64);
        }
        Ok(Event::Data(self.ready.read(buffer)?))
    }
}
