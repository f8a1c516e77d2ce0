//! Samples as text: CSV, columns between spaces, or one long list.

mod cells;
mod columns;
mod layout;
mod lines;

use std::collections::VecDeque;
use std::io::{Cursor, Read};

use anyhow::{Result, anyhow, bail, ensure};

use super::encoding::{Encoding, Number};
use super::input::Input;
use super::peek::Peek;
use super::{Event, MAX_GAP, Opened, Reader};
use crate::settings::text::Width;
use layout::Layout;
use lines::{Line, Lines};

/// So much of the text decides its layout.
const JUDGED_BYTES: usize = 2 * lines::PIECE_BYTES;
/// The most lines after the last sample that count as a footer.
const MAX_FOOTER_LINES: usize = 16;
/// A time marks a loss if it is late by this share of a step, and of its last digit.
const LEAST_LOSS: f64 = 0.9;

/// Whether these first bytes are text. Quiet 8-bit samples can be printable too, but have no words or numbers.
pub(super) fn is_text(start: &[u8]) -> bool {
    let text = lines::decode(Width::of(start), start);
    let count = |wanted: fn(char) -> bool| text.chars().filter(|&c| wanted(c)).count();
    let plain = count(|c| c.is_ascii_alphanumeric() || c.is_whitespace() || "+-.,;:\"".contains(c));
    count(|c| c.is_control() && !"\t\n\r\u{1A}".contains(c)) == 0
        && 5 * plain > 3 * count(|_| true)
        && (text.contains(['\n', '\r'])
            || text.contains([' ', ',', ';', '\t']) && count(|c| ";<=>?/*&!".contains(c)) * 8 < plain)
}

/// How the text holds samples, or `None` if it has no rows of numbers. It consumes nothing.
pub(super) fn layout(input: &mut Input) -> Result<Option<Layout>> {
    let start = input.stream.peek(JUDGED_BYTES)?.to_vec();
    let (is_whole, mut lines, mut first) =
        (start.len() < JUDGED_BYTES, Lines::new(Peek::new(Cursor::new(start)))?, Vec::new());
    while let Some(line) = lines.next()? {
        if is_whole || !line.open {
            first.push(line);
        }
    }
    Layout::of(&first)
}

pub(super) fn open(input: Input, layout: Layout) -> Result<Opened> {
    let mut lines = Lines::new(input.stream)?;
    for _ in 0..layout.skipped {
        lines.next()?;
    }
    let cells = layout.columns.as_ref().map_or(1, |(_, read)| read.len());
    let encoding = Encoding {
        channels: if layout.paired { cells / 2 } else { cells },
        ..Encoding::new(Number::F32, layout.paired || layout.complex_cells)
    };
    let (sample_rate_hz, warnings) = (layout.rate_hz, layout.warning.iter().cloned().collect());
    let table = Table { held: None, lines, layout, ready: VecDeque::new(), list_line: None, time: None };
    Ok(Opened { sample_rate_hz, warnings, converted: true, ..Opened::new("text", table, encoding) })
}

struct Table {
    /// A line that is faulty or follows a gap, which waits until the samples before it have been read.
    held: Option<Line>,
    lines: Lines,
    layout: Layout,
    /// Floats that are yet to be read.
    ready: VecDeque<u8>,
    /// Where a list of real numbers stands.
    list_line: Option<u64>,
    /// Of the last row.
    time: Option<f64>,
}

impl Table {
    fn next_line(&mut self) -> Result<Option<Line>> {
        self.held.take().map_or_else(|| Ok(self.lines.next()?), |line| Ok(Some(line)))
    }

    /// A line's numbers, of which a blank line has none.
    fn numbers(&self, line: &Line) -> Result<Vec<f32>> {
        let Layout { dialect, columns, complex_cells, .. } = &self.layout;
        let (cells, at) = (dialect.cells(&line.text), line.number);
        let read: Vec<_> = match columns {
            Some((width, read)) if cells.len() == *width => read.iter().map(|&at| &cells[at]).collect(),
            Some((width, _)) if !cells.is_empty() => {
                bail!("line {at} has {} cells, and the others {width}", cells.len())
            }
            _ => cells.iter().collect(),
        };
        let mut numbers = Vec::with_capacity(2 * read.len());
        for cell in read {
            let value =
                cells::number(cell).filter(|(_, complex)| *complex_cells || !complex).map(|(value, _)| value);
            let value = value.ok_or_else(|| {
                anyhow!("line {at}: {:?} is not a sample", String::from_iter(cell.chars().take(24)))
            })?;
            numbers.extend(&[value.re, value.im][..1 + usize::from(*complex_cells)]);
        }
        Ok(numbers)
    }

    /// The line's time, and how many rows are missing before it.
    fn time(&self, line: &Line) -> Option<(f64, u64)> {
        let (at, step) = self.layout.times?;
        let cells = self.layout.dialect.cells(&line.text);
        let (time, rounding) = (cells::real(cells.get(at)?)?, cells::resolution(&cells[at]) / step);
        let lost = self.time.map_or(0.0, |last| (time - last) / step - 1.0);
        Some((
            time,
            if (LEAST_LOSS * rounding.max(1.0)..MAX_GAP).contains(&lost) { lost.round() as u64 } else { 0 },
        ))
    }

    /// A line that cannot be read is an error, unless no samples follow it.
    fn footer(&mut self, problem: anyhow::Error, line: &Line) -> Result<Event> {
        for _ in 0..MAX_FOOTER_LINES {
            match self.next_line()? {
                None if line.open => return Ok(Event::Warning(format!("may be truncated: {problem}"))),
                None => return Ok(Event::Warning(format!("its last lines are not read: {problem}"))),
                Some(later) if self.numbers(&later).is_ok_and(|numbers| !numbers.is_empty()) => break,
                Some(_) => {}
            }
        }
        bail!("{problem}; correct it, or write nan for a missing value")
    }
}

impl Reader for Table {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        while self.ready.len() < buffer.len() {
            let Some(line) = self.next_line()? else { break };
            match self.numbers(&line) {
                Ok(numbers) => {
                    match self.time(&line) {
                        Some((_, 1..)) if !self.ready.is_empty() => {
                            self.held = Some(line);
                            break;
                        }
                        Some((_, lost @ 1..)) => {
                            (self.time, self.held) = (None, Some(line));
                            return Ok(Event::Gap(lost));
                        }
                        // Times with few digits come to repeat and then leap, which shows no loss.
                        Some((time, _)) if self.time >= Some(time) => self.layout.times = None,
                        Some((time, _)) => self.time = Some(time),
                        None => {}
                    }
                    if self.layout.columns.is_none() && !self.layout.complex_cells && !numbers.is_empty() {
                        ensure!(
                            *self.list_line.get_or_insert(line.number) == line.number,
                            "line {} starts another long row; save I and Q as two columns",
                            line.number
                        );
                    }
                    self.ready.extend(numbers.into_iter().flat_map(f32::to_le_bytes));
                }
                Err(problem) if self.ready.is_empty() => return self.footer(problem, &line),
                Err(_) => {
                    self.held = Some(line);
                    break;
                }
            }
        }
        Ok(match self.ready.read(buffer)? {
            0 => Event::End,
            bytes => Event::Data(bytes),
        })
    }
}
