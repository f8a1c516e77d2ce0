//! Output files that harm nothing until there is something to write.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

/// What tells one regular file from another, whatever names they go by.
#[cfg(unix)]
fn identity(path: &Path) -> Option<impl PartialEq + use<>> {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(path).ok().filter(fs::Metadata::is_file).map(|file| (file.dev(), file.ino()))
}

#[cfg(not(unix))]
fn identity(path: &Path) -> Option<impl PartialEq + use<>> {
    fs::canonicalize(path).ok()
}

/// The path with `{user}` replaced by a label; `None` if it has no such place.
pub(super) fn for_user(path: &Path, label: &str) -> Option<PathBuf> {
    let template = path.to_str().filter(|name| name.contains("{user}"))?;
    Some(template.replace("{user}", &label.replace([':', '/', '\\'], "-")).into())
}

/// Hands out a command's outputs, and keeps them off its inputs and off each other.
#[derive(Default)]
pub(super) struct Files {
    inputs: Vec<PathBuf>,
    outputs: Vec<PathBuf>,
}

impl Files {
    pub(super) fn protecting(inputs: impl IntoIterator<Item = PathBuf>) -> Self {
        Self { inputs: inputs.into_iter().chain(["/dev/stdin".into()]).collect(), outputs: Vec::new() }
    }

    pub(super) fn uses_stdout(&self) -> bool {
        self.outputs.iter().any(|path| path == Path::new("-"))
    }

    /// The same as [`Files::open`], for `--plot`.
    pub(super) fn open_svg(&mut self, path: &Path) -> anyhow::Result<OutputFile> {
        let svg = path.extension().is_none_or(|extension| extension.eq_ignore_ascii_case("svg"));
        ensure!(svg, "--plot draws SVG; end the file's name with .svg");
        self.open(path)
    }

    /// Checks that `path` can be written, but leaves what it holds until the first write. `-` is
    /// standard output.
    pub(super) fn open(&mut self, path: &Path) -> anyhow::Result<OutputFile> {
        self.open_log(path, false)
    }

    /// The same for lines of text, which may be appended to those that are there.
    pub(super) fn open_log(&mut self, path: &Path, append: bool) -> anyhow::Result<OutputFile> {
        let (name, target) = (path.display(), identity(path));
        let same = |other: &PathBuf| target.is_some() && identity(other) == target;
        let is_stdout = path == Path::new("-");
        if self.inputs.iter().any(same) {
            bail!("{name} is an input; write to another file");
        }
        if self.outputs.iter().any(same) || is_stdout && self.uses_stdout() {
            bail!("two outputs would go to {name}; give each its own file");
        }
        self.outputs.push(path.into());
        if is_stdout {
            return Ok(OutputFile {
                path: path.into(),
                writer: BufWriter::new(Box::new(io::stdout())),
                untouched: None,
            });
        }
        let created = fs::symlink_metadata(path).is_err();
        let opened = OpenOptions::new().write(true).append(append).create(true).truncate(false).open(path);
        let (file, writer) = opened
            .and_then(|file| Ok((file.try_clone()?, file)))
            .with_context(|| format!("cannot write {name}"))?;
        let writer = BufWriter::with_capacity(1 << 16, Box::new(writer) as Box<dyn Write + Send>);
        Ok(OutputFile { path: path.into(), writer, untouched: Some(Untouched { file, created, append }) })
    }
}

struct Untouched {
    file: File,
    created: bool,
    append: bool,
}

impl Untouched {
    /// Empties the file, or ends a line that a crash left unfinished.
    fn prepare(mut self, path: &Path) -> io::Result<()> {
        if !self.file.metadata().is_ok_and(|it| it.is_file()) {
            return Ok(());
        }
        if !self.append {
            return self.file.set_len(0);
        }
        let mut last = *b"\n";
        // An empty file has no line to end, and one that may only be written cannot be checked.
        let _ = File::open(path)
            .and_then(|mut old| old.seek(SeekFrom::End(-1)).and_then(|_| old.read(&mut last)));
        if last == *b"\n" { Ok(()) } else { self.file.write_all(b"\n") }
    }
}

/// An output that is left as it was found unless it is written or flushed.
pub(super) struct OutputFile {
    path: PathBuf,
    writer: BufWriter<Box<dyn Write + Send>>,
    untouched: Option<Untouched>,
}

impl OutputFile {
    pub(super) fn write(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        self.with_writer(|writer| writer.write_all(bytes))
    }

    pub(super) fn flush(&mut self) -> anyhow::Result<()> {
        self.with_writer(Write::flush)
    }

    fn with_writer(
        &mut self,
        act: impl FnOnce(&mut (dyn Write + 'static)) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        self.untouched
            .take()
            .map_or(Ok(()), |untouched| untouched.prepare(&self.path))
            .and_then(|()| act(&mut self.writer))
            .with_context(|| format!("cannot write {}", self.path.display()))
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        if self.untouched.take().is_some_and(|untouched| untouched.created) {
            // An empty file left behind is no reason to hide the error that led here.
            let _ = fs::remove_file(&self.path);
        }
    }
}
