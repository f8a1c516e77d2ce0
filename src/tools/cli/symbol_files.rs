//! One user's files of continuous symbols, in which a symbol's place is its index.

use std::path::PathBuf;

use anyhow::ensure;

use super::files::{Files, OutputFile, for_user};
use crate::{Modulation, SymbolBatch};

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Bits,
    Soft,
    Llrs,
    Locked,
}

pub(super) struct SymbolFiles {
    bits_per_symbol: usize,
    files: Vec<(Kind, OutputFile)>,
}

/// A kind of output, its flag, and the paths that it was given.
pub(super) type Asked<'a> = (Kind, &'static str, &'a [PathBuf]);

impl SymbolFiles {
    /// Opens those of the user at an `index` among these `labels`.
    pub(super) fn open(
        asked: &[Asked],
        labels: &[String],
        index: usize,
        modulation: Modulation,
        files: &mut Files,
    ) -> anyhow::Result<Self> {
        let mut opened = Vec::new();
        for &(kind, flag, paths) in asked {
            if let Some(path) = path_for(flag, paths, labels, index)? {
                opened.push((kind, files.open(&path)?));
            }
        }
        Ok(Self { bits_per_symbol: modulation.bits_per_symbol(), files: opened })
    }

    pub(super) fn flush(&mut self) -> anyhow::Result<()> {
        self.files.iter_mut().try_for_each(|(_, file)| file.flush())
    }

    pub(super) fn write(&mut self, batch: &SymbolBatch) -> anyhow::Result<()> {
        let mut floats = Vec::new();
        for (kind, file) in &mut self.files {
            let parts: &[f32] = match kind {
                Kind::Bits => {
                    file.write(&batch.bits)?;
                    continue;
                }
                Kind::Locked => {
                    file.write(bytemuck::cast_slice(&batch.locked))?;
                    continue;
                }
                Kind::Soft => bytemuck::cast_slice(&batch.soft),
                Kind::Llrs => &batch.llrs,
            };
            floats.clear();
            floats.extend(parts.iter().map(|part| part.to_le_bytes()));
            file.write(floats.as_flattened())?;
        }
        Ok(())
    }

    /// Writes zeros for symbols that a long gap skipped.
    pub(super) fn fill(&mut self, symbols: usize) -> anyhow::Result<()> {
        for (kind, file) in &mut self.files {
            let size = match kind {
                Kind::Bits => self.bits_per_symbol,
                Kind::Soft => 8,
                Kind::Llrs => 4 * self.bits_per_symbol,
                Kind::Locked => 1,
            };
            (0..symbols).try_for_each(|_| file.write(&[0; 8][..size]))?;
        }
        Ok(())
    }
}

fn path_for(
    flag: &str,
    paths: &[PathBuf],
    labels: &[String],
    index: usize,
) -> anyhow::Result<Option<PathBuf>> {
    let filled = |path: &PathBuf| for_user(path, &labels[index]);
    let shared = paths.len() == 1 && filled(&paths[0]).is_some();
    ensure!(
        paths.is_empty() || shared || paths.len() == labels.len(),
        "--{flag} has {} file(s) for {} code(s); give one for each code, or one name with {{user}} in it",
        paths.len(),
        labels.len()
    );
    Ok(paths.get(if shared { 0 } else { index }).map(|path| filled(path).unwrap_or_else(|| path.clone())))
}
