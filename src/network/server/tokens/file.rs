//! The token file: one token alone, or lines of `NAME TOKEN [operator] [LIMIT=VALUE]...`.
//!
//! Whatever is taken for a token opens the server, so a line in doubt is skipped or refused. Beside a
//! real token, prose is never one. A file of nothing but guessable tokens is taken, with warnings.

use anyhow::{Context, bail, ensure};

use super::shape::{STRONG_CHARACTERS, heads_token_first, is_heading, is_prose, is_weak, may_be_a_name};
use super::{Identity, Quota, Tokens};

/// What starts a comment in one language or another. Only `#` also does so inside a line.
const COMMENT_MARKS: [&str; 11] = ["#", ";", "//", "--", "%", "!", "*", "'", "::", "rem ", "rem\t"];
const BLOCK_COMMENT_MARKS: [&str; 5] = ["/*", "<!--", "<#", "\"\"\"", "'''"];
const SWAPPED: &str = "it has the token before the name; write NAME TOKEN";

impl Tokens {
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        let mut tokens = Self::default();
        if let Some((line, token)) = lone_token(text) {
            tokens.add(line, token, Identity::anyone())?;
            return Ok(tokens);
        }
        // One that is commented out counts too: it shows what this file's tokens look like.
        let candidates = || text.split(is_separator).filter(|word| !Quota::is_spelled_by(word));
        let has_real_token = candidates().any(|word| !is_prose(word));
        let has_strong_token = candidates().any(|word| !is_weak(word));
        let is_text = |word: &str| {
            is_heading(word) || has_real_token && is_prose(word) || has_strong_token && may_be_a_name(word)
        };
        let (comments, rows): (Vec<_>, Vec<_>) =
            (1..).zip(text.lines()).partition(|(_, row)| is_comment(row));
        for (line, _) in comments.iter().filter(|(_, row)| !words(row).iter().all(|word| is_prose(word))) {
            tokens
                .warnings
                .push(format!("line {line} was taken for a comment; if it is one, start it with #"));
        }
        for (at, &(line, row)) in rows.iter().enumerate() {
            let words = words(row);
            let read = match words[..] {
                _ if BLOCK_COMMENT_MARKS.iter().any(|mark| row.trim_start().starts_with(mark)) => {
                    bail!("line {line} starts a block comment; put # before each of its lines")
                }
                [] => continue,
                _ if heads_token_first(&words) => bail!("line {line}: {SWAPPED}"),
                [_, second, ..] if is_heading(second) && words.iter().all(|word| is_prose(word)) => continue,
                // Further down, only what looks like a row is skipped: `[revoked]` means something.
                _ if words.iter().all(|word| is_text(word))
                    && (tokens.count() == 0 || matches!(words.len(), 2 | 3)) =>
                {
                    tokens.warnings.push(format!(
                        "line {line} holds nothing that looks like a token, and was skipped; put # before it, \
                         or give it a token from `openssl rand -hex 32`"
                    ));
                    continue;
                }
                [token] if tokens.count() == 0 && at + 1 == rows.len() && !is_prose(token) => {
                    tokens.add(line, token, Identity::anyone())
                }
                _ => tokens.add_row(line, &words, has_real_token),
            };
            read.with_context(|| format!("line {line}"))?;
        }
        ensure!(tokens.count() > 0, "it holds no token; write one, or lines of NAME TOKEN");
        Ok(tokens)
    }

    fn add_row(&mut self, line: usize, words: &[&str], has_real_token: bool) -> anyhow::Result<()> {
        const FORM: &str =
            "it is not NAME TOKEN, one word each, then perhaps `operator` and limits such as sessions=4";
        let &[name, token, ref options @ ..] = words else { bail!(FORM) };
        let is_role = |word: &str| word.eq_ignore_ascii_case("operator");
        ensure!(!is_role(token), "it has `operator` as its token; write NAME TOKEN operator");
        ensure!(!name.eq_ignore_ascii_case("bearer"), "leave out `Bearer`");
        ensure!(name.chars().any(char::is_alphanumeric), FORM);
        ensure!(!name.chars().any(char::is_control), "the name has a control character");
        let is_guessable = has_real_token && is_prose(token) || is_weak(token) && !is_weak(name);
        ensure!(!is_guessable || is_prose(name), SWAPPED);
        let quota = self.quotas.entry(name.into()).or_default();
        for option in options.iter().filter(|option| !is_role(option)) {
            let (limit, value) = option.split_once('=').context(FORM)?;
            quota.set(limit, value)?;
        }
        ensure!(!has_real_token || !is_prose(token), FORM);
        self.add(line, token, Identity::new(name, options.iter().any(|option| is_role(option))))
    }

    fn add(&mut self, line: usize, token: &str, identity: Identity) -> anyhow::Result<()> {
        ensure!(is_visible(token), "a token must be of visible ASCII characters");
        ensure!(self.valid.insert(token.into(), identity).is_none(), "it repeats an earlier token");
        if is_weak(token) {
            self.warnings.push(format!(
                "the token on line {line} is easy to guess; use {STRONG_CHARACTERS} random characters or more, \
                 as from `openssl rand -hex 32`"
            ));
        }
        Ok(())
    }
}

/// The file's only word, and its line. By itself it is taken whole, whatever punctuation it has.
fn lone_token(text: &str) -> Option<(usize, &str)> {
    let is_blank = |row: &str| words(row).is_empty() || row.trim_start().starts_with(';');
    let mut rows = (1..).zip(text.lines()).filter(|(_, row)| !is_blank(row));
    let (line, token) = match (rows.next(), rows.next()) {
        _ if is_visible(text.trim()) => (1, text.trim()),
        (Some((line, row)), None) => (line, *words(row).first().filter(|_| words(row).len() == 1)?),
        _ => return None,
    };
    let is_remark =
        is_prose(token) && (is_comment(token) || text.split(is_separator).any(|it| !is_prose(it)));
    let is_password = ["secret", "password"].iter().any(|word| token.eq_ignore_ascii_case(word));
    (!is_remark && (is_password || !is_heading(token))).then_some((line, token))
}

fn is_visible(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic())
}

/// Whether a line holds nothing that counts.
fn is_comment(row: &str) -> bool {
    let row = row.trim_start().to_ascii_lowercase();
    let starts = |marks: &[&str], row: &str| marks.iter().any(|mark| row.starts_with(mark));
    // A spreadsheet quotes the cell that has the mark.
    row.is_empty()
        || !starts(&BLOCK_COMMENT_MARKS, &row) && starts(&COMMENT_MARKS, row.trim_start_matches('"'))
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || c == ',' || c == ';'
}

/// A line's words, without its comment. They are apart by white space, by commas or semicolons as a
/// spreadsheet writes them, or as in `NAME: TOKEN` and `NAME = TOKEN`.
fn words(line: &str) -> Vec<&str> {
    let all = line.split(is_separator).map(|word| word.trim_matches('"'));
    let mut words: Vec<_> =
        all.take_while(|word| !word.starts_with('#')).filter(|word| !["", "=", ":"].contains(word)).collect();
    if let [name, _, ..] = &mut words[..] {
        *name = name.strip_suffix(':').unwrap_or(name);
    }
    words
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::super::fuzz_token_file;
    use super::*;

    /// Each token with its name and role, in the tokens' order.
    fn admitted(file: &str) -> Vec<(String, String, bool)> {
        let tokens = Tokens::parse(file).unwrap_or_else(|error| panic!("{file:?}: {error:#}"));
        tokens.valid.iter().map(|(token, it)| (token.clone(), it.name.to_string(), it.operator)).collect()
    }

    #[test]
    fn a_lone_token_is_taken_whole_and_sees_everything() {
        for (file, token) in [
            ("#a,b7c:dE=\n", "#a,b7c:dE="),
            ("# since May\n\nabc=\n", "abc="),
            ("# since May\n%x7Tq9Lm2\n", "%x7Tq9Lm2"),
            ("secret", "secret"),
            ("API token\n6f1c0a11\n\n", "6f1c0a11"),
        ] {
            assert_eq!(admitted(file), [(token.into(), String::new(), true)]);
        }
    }

    #[test]
    fn named_tokens_read_alike_however_they_are_written() {
        for file in [
            "roof a1=\nops b2 operator\n",
            "# who may call\n\n  roof:\ta1=   # the mast\nops = b2 Operator",
            "name,token,role\n\"roof\",\"a1=\",\nops;b2;OPERATOR\n",
            "Station keys\nroof a1=\n; mast c3\nops b2 operator\n",
        ] {
            assert_eq!(
                admitted(file),
                [("a1=".into(), "roof".into(), false), ("b2".into(), "ops".into(), true)]
            );
        }
    }

    #[test]
    fn a_guessable_token_and_a_skipped_line_are_warned_of_by_their_numbers() {
        let strong = "9c41d07be2a85f36";
        for (file, warning) in [
            (format!("a {strong}\nb 6f1c0a11"), "the token on line 2 is easy to guess"),
            (format!("a {strong}\nb {}", "x".repeat(32)), "the token on line 2 is easy to guess"),
            (format!("a {strong}\n\nb changeme"), "line 3 holds nothing that looks like a token"),
            (format!("Tokens OpenWebRX\na {strong}"), "line 1 holds nothing that looks like a token"),
            (format!("a {strong}\n# b 6f1c0a11\n*c* a94e0b22"), "line 3 was taken for a comment"),
            ("changeme".into(), "the token on line 1 is easy to guess"),
        ] {
            let warnings = Tokens::parse(&file).unwrap().warnings;
            assert!(warnings.len() == 1 && warnings[0].starts_with(warning), "{warnings:?}");
        }
        assert!(Tokens::parse(&format!("name,token\na,{strong}")).unwrap().warnings.is_empty());
    }

    #[test]
    fn limits_belong_to_the_name() {
        let tokens = Tokens::parse("a t1 sessions=3 operator\na t2 Memory=1MiB cores=0.5\nb t3").unwrap();
        let limits =
            |name| (tokens.quotas[name].sessions, tokens.quotas[name].memory, tokens.quotas[name].cores);
        assert_eq!([limits("a"), limits("b")], [(Some(3), Some(1 << 20), Some(0.5)), (None, None, None)]);
    }

    #[test]
    fn a_bad_file_is_refused_without_being_quoted() {
        for (file, cause) in [
            ("\n# none\n", "no token"),
            ("#sesame\n", "no token"),
            ("user,token\n", "no token"),
            ("Tokens\n", "no token"),
            ("Sesame street\n# roof 6f1c0a11\n", "no token"),
            ("Sesame\n; 6f1c0a11\n", "no token"),
            ("sesame\nsesame2\n", "line 1: it is not"),
            ("a 6f1c0a11\n[sesame]\nb a94e0b22", "line 2: it is not"),
            ("a sesame\nb sesame\n", "line 2: it repeats"),
            ("a sesame admin\n", "line 1: it is not"),
            ("a sesame 6f1c0a11\n", "line 1: it is not"),
            ("sesame operator\n", "as its token"),
            ("Bearer sesame\n", "leave out"),
            ("a sésame\n", "ASCII"),
            ("token,name\nsesame,roof\n", "before the name"),
            ("6f1c0a11 sesame\n", "before the name"),
            ("9c41d07be2a85f36 sesame7b2x\n", "before the name"),
            ("/*\na 6f1c0a11\n*/\n", "block comment"),
            ("a t1 sesame=1\n", "sessions, memory or cores"),
            ("a t1 cores=sesame\n", "cores such as"),
            ("a t1 sessions=1\na t2 sessions=2\n", "line 2: it gives the name another"),
        ] {
            let error =
                format!("{:#}", Tokens::parse(file).err().unwrap_or_else(|| panic!("{file:?} was taken")));
            assert!(error.contains(cause) && !error.contains("same"), "{file:?}: {error}");
        }
    }

    fn token() -> impl Strategy<Value = String> {
        prop_oneof![
            "[3-9a-f][0-9a-f]{7,63}",
            "[A-Za-z0-9+/]{43}=",
            "[A-Za-z0-9_-]{22}",
            "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}",
            "[a-z]{6}(-[a-z]{4,8}){3}",
        ]
    }

    fn title() -> impl Strategy<Value = String> {
        let known = [
            "user,token",
            "Name\tKey",
            "tenant;apiKey",
            "sep=;",
            "Cluster k8s",
            "Имя Токен",
            "Contact ops@example.com",
        ];
        prop_oneof![
            select(known.to_vec()).prop_map(String::from),
            "[A-Z][g-z]{1,12}([ ,][A-Za-z][g-z]{1,12}){0,4}:?",
            "Updated 20[0-9]{2}-[0-9]{2}-[0-9]{2}(T10:00:00Z)?",
            "Version v?[0-9](\\.[0-9])?",
        ]
    }

    proptest! {
        #[test]
        fn exactly_the_rows_that_are_in_force_admit(
            titles in prop::collection::vec(title(), 0..3),
            rows in prop::collection::btree_map(token(), ("[a-z]{4,8}[0-9]", any::<bool>()), 1..5),
            retired in prop::collection::vec((select(COMMENT_MARKS.to_vec()), " ?", token()), 0..4),
            separator in select(vec![" ", "\t", ",", ";", ": ", " = "]),
        ) {
            let mut lines = titles;
            lines.extend(rows.iter().map(|(token, (name, operator))| {
                format!("{name}{separator}{token}{}", if *operator { " operator" } else { "" })
            }));
            lines.extend(retired.iter().map(|(mark, space, token)| format!("{mark}{space}old{separator}{token}")));
            let expected: Vec<_> = rows.into_iter().map(|(token, (name, operator))| (token, name, operator)).collect();
            prop_assert_eq!(admitted(&(lines.join("\n") + "\n# end")), expected);
        }

        #[test]
        fn any_text_keeps_the_parsers_promises(text in "([ -~é\t]{0,6}|\n|token|operator|6f1c0a11| |cores=){0,12}") {
            fuzz_token_file(text.as_bytes());
        }
    }
}
