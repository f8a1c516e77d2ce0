//! The bearer tokens, and whom each stands for.

use std::sync::Arc;

use anyhow::{bail, ensure};
use subtle::ConstantTimeEq;

/// Whom a call comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Identity {
    /// Empty if the server has no named tokens.
    pub name: Arc<str>,
    pub operator: bool,
}

impl Identity {
    /// Any caller, where callers cannot be told apart.
    pub fn anyone() -> Self {
        Self { name: "".into(), operator: true }
    }

    /// Whether this caller may see and steer the sessions of `owner`.
    pub fn may_see(&self, owner: &str) -> bool {
        self.operator || *self.name == *owner
    }
}

/// Secrets. They have no `Debug` and no error quotes the file, so that they cannot reach a log.
pub(super) struct Tokens(Vec<(String, Identity)>);

impl Tokens {
    /// One token alone, or lines of `NAME TOKEN [operator]`. A name may have several tokens.
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        let visible = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic());
        if visible(text.trim()) && !is_heading(&words(text)) {
            return Ok(Self(vec![(text.trim().into(), Identity::anyone())]));
        }
        let lines: Vec<_> =
            (1..).zip(text.lines().map(words)).filter(|(_, words)| !words.is_empty()).collect();
        let mut tokens: Vec<(String, Identity)> = Vec::new();
        for (line, words) in &lines {
            let named = |name: &str, operator| Identity { name: name.into(), operator };
            let (token, identity) = match words[..] {
                [token] if lines.len() == 1 => (token, Identity::anyone()),
                _ if is_heading(words) => continue,
                // Anyone could guess that token, and the name would be the secret.
                [_, role] if role.eq_ignore_ascii_case("operator") => {
                    bail!("line {line} has `operator` as its token; write NAME TOKEN operator")
                }
                [name, _] if name.eq_ignore_ascii_case("bearer") => bail!("line {line}: leave out `Bearer`"),
                [name, token] => (token, named(name, false)),
                [name, token, role] if role.eq_ignore_ascii_case("operator") => (token, named(name, true)),
                _ => bail!("line {line} is not NAME TOKEN or NAME TOKEN operator"),
            };
            ensure!(visible(token), "line {line}: a token must be of visible ASCII characters");
            ensure!(
                !identity.name.chars().any(char::is_control),
                "line {line}: the name has a control character"
            );
            ensure!(tokens.iter().all(|(other, _)| other != token), "line {line} repeats an earlier token");
            tokens.push((token.into(), identity));
        }
        ensure!(!tokens.is_empty(), "it holds no token; write one, or lines of NAME TOKEN");
        Ok(Self(tokens))
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Whose token the headers carry. The time taken tells nothing of any token's content.
    pub fn identify(&self, headers: &http::HeaderMap) -> Option<Identity> {
        let (scheme, given) = headers.get(http::header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        let matches =
            self.0.iter().filter(|(token, _)| given.trim().as_bytes().ct_eq(token.as_bytes()).into());
        let (_, identity) = matches.fold(None, |_, found| Some(found))?;
        scheme.eq_ignore_ascii_case("bearer").then(|| identity.clone())
    }
}

/// Whether these are a table's column names.
fn is_heading(words: &[&str]) -> bool {
    matches!(words, [name, token, ..] if name.eq_ignore_ascii_case("name") && token.eq_ignore_ascii_case("token"))
}

/// A line's words, without its comment. They are apart by white space, by commas or semicolons as a
/// spreadsheet writes them, or as in `NAME: TOKEN` and `NAME = TOKEN`.
fn words(line: &str) -> Vec<&str> {
    let all =
        line.split(|c: char| c.is_whitespace() || c == ',' || c == ';').map(|word| word.trim_matches('"'));
    let mut words: Vec<_> =
        all.take_while(|word| !word.starts_with('#')).filter(|word| !["", "=", ":"].contains(word)).collect();
    if let [name, _, ..] = &mut words[..] {
        *name = name.strip_suffix(':').unwrap_or(name);
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    fn identify(tokens: &Tokens, token: &str) -> Option<(String, bool)> {
        let header = (http::header::AUTHORIZATION, format!("Bearer {token}").parse().unwrap());
        tokens.identify(&[header].into_iter().collect()).map(|it| (it.name.to_string(), it.operator))
    }

    #[test]
    fn a_lone_token_is_taken_whole_and_sees_everything() {
        for (file, token) in [("#a,b:c=\n", "#a,b:c="), ("# since May\n\nabc=\n", "abc=")] {
            assert_eq!(identify(&Tokens::parse(file).unwrap(), token), Some((String::new(), true)));
        }
    }

    #[test]
    fn named_tokens_read_alike_however_they_are_written() {
        for file in [
            "roof a1=\nops b2 operator\n",
            "# who may call\n\n  roof:\ta1=   # the mast\nops = b2 Operator",
            "name,token,role\n\"roof\",\"a1=\",\nops;b2;OPERATOR\n",
        ] {
            let tokens = Tokens::parse(file).unwrap();
            assert_eq!(identify(&tokens, "a1="), Some(("roof".into(), false)));
            assert_eq!(identify(&tokens, "b2"), Some(("ops".into(), true)));
            assert!(["roof", "operator", "token", "b"].iter().all(|it| identify(&tokens, it).is_none()));
        }
    }

    #[test]
    fn a_bad_file_is_refused_without_being_quoted() {
        for (file, cause) in [
            ("\n# none\n", "no token"),
            ("name,token,role\n", "no token"),
            ("sesame\nsesame2\n", "line 1 is not"),
            ("a sesame\nb sesame\n", "line 2 repeats"),
            ("a sesame admin\n", "line 1 is not"),
            ("sesame operator\n", "as its token"),
            ("Bearer sesame\n", "leave out"),
            ("a sésame\n", "ASCII"),
        ] {
            let error = Tokens::parse(file).err().unwrap().to_string();
            assert!(error.contains(cause) && !error.contains("same"), "{error}");
        }
    }
}
