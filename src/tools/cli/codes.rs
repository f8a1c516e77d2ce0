//! `--code` and `--code-file`, kept in the order they were given.

use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::builder::RangedU64ValueParser;
use clap::{Arg, ArgAction, ArgGroup, ArgMatches, Command, FromArgMatches, value_parser};

use super::progress::warn;
use crate::Code;
use crate::settings::code::{CodeFile, LENGTHS, Selection};
use crate::settings::text;

#[derive(Clone)]
enum Given {
    Name(Selection),
    File(PathBuf),
}

pub(super) struct CodeArgs {
    given: Vec<Given>,
    /// The chips in each code of a file.
    length: Option<usize>,
}

const LABEL_CHARACTERS: usize = 48;

/// A code and what to call its user.
pub(super) type Labelled = (String, Code);

impl CodeArgs {
    /// The codes. A family's name without an index is refused.
    pub(super) fn load(&self) -> anyhow::Result<Vec<Labelled>> {
        self.load_with(|selection| selection.explicit().context("--code"))
    }

    /// The codes. A family's name without an index stands for all of it.
    pub(super) fn load_families(&self) -> anyhow::Result<Vec<Labelled>> {
        self.load_with(Ok)
    }

    fn load_with(&self, narrow: fn(Selection) -> anyhow::Result<Selection>) -> anyhow::Result<Vec<Labelled>> {
        let mut codes = Vec::new();
        for given in &self.given {
            match given {
                Given::Name(selection) => codes.extend(narrow(selection.clone())?.codes()),
                Given::File(path) => {
                    codes.extend(self.read(path).with_context(|| format!("code file {}", path.display()))?);
                }
            }
        }
        // Labels name output files and metric series, so they must differ.
        let mut labels = std::collections::HashSet::new();
        for (label, _) in &mut codes {
            let numbered = (2..).map(|count| format!("{label}.{count}"));
            let free = [label.clone()].into_iter().chain(numbered).find(|name| labels.insert(name.clone()));
            *label = free.unwrap_or_default();
        }
        Ok(codes)
    }

    /// A file's codes, labelled with its stem and, if there are several, each one's name.
    fn read(&self, path: &Path) -> anyhow::Result<impl Iterator<Item = Labelled>> {
        let CodeFile { codes, warning } = CodeFile::parse(&text::read(path)?, self.length)?;
        if let Some(warning) = warning {
            warn(&format!("code file {}: {warning}", path.display()));
        }
        let cut = |name: &str, most| text::printable(name).chars().take(most).collect::<String>();
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        Ok(codes.into_iter().map(move |(name, code)| match &*name {
            "" => (cut(&stem, LABEL_CHARACTERS), code),
            name => {
                (format!("{}:{}", cut(&stem, LABEL_CHARACTERS / 2), cut(name, LABEL_CHARACTERS / 2)), code)
            }
        }))
    }

    /// Whether every code's sender is known to be on all the time.
    pub(super) fn never_bursts(&self) -> bool {
        self.given.iter().all(|given| matches!(given, Given::Name(selection) if selection.never_bursts()))
    }

    pub(super) fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.given.iter().filter_map(|given| match given {
            Given::File(path) => Some(path.clone()),
            Given::Name(_) => None,
        })
    }
}

impl clap::Args for CodeArgs {
    fn augment_args(command: Command) -> Command {
        let flag =
            |name: &'static str| Arg::new(name).long(name).action(ArgAction::Append).help_heading("Codes");
        let names = "A named code: gold:31:0, kasami:63:0, m-sequence:127, walsh:64:5, barker:13, gps-ca:26, \
                     lfsr:x^5+x^2+1:10000 or 0x1ACFFC1D. \
                     Repeat it, or list indices (gps-ca:16,26-29), for several users";
        let files = "A text file of chips: 1 and -1, 0 and 1 (0 is +1), hexadecimal or complex numbers. \
                     Repeat it, or give a table of codes, for several users";
        let length = Arg::new("code-length")
            .long("code-length")
            .value_name("CHIPS")
            .value_parser(RangedU64ValueParser::<usize>::from(
                *LENGTHS.start() as u64..=*LENGTHS.end() as u64,
            ))
            .requires("code-file")
            .help_heading("Codes")
            .help(
                "The chips in each code of a file: tells a table's rows from its columns, and drops padding",
            );
        command
            .arg(flag("code").value_name("SPEC").value_parser(str::parse::<Selection>).help(names))
            .arg(flag("code-file").value_name("FILE").value_parser(value_parser!(PathBuf)).help(files))
            .arg(length)
            .group(ArgGroup::new("codes").args(["code", "code-file"]).multiple(true).required(true))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for CodeArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let places = |id| matches.indices_of(id).into_iter().flatten();
        let names = matches.get_many("code").into_iter().flatten().cloned().map(Given::Name);
        let files = matches.get_many("code-file").into_iter().flatten().cloned().map(Given::File);
        let mut all: Vec<_> = places("code").zip(names).chain(places("code-file").zip(files)).collect();
        all.sort_by_key(|&(place, _)| place);
        let given = all.into_iter().map(|(_, given)| given).collect();
        Ok(Self { given, length: matches.get_one("code-length").copied() })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}
