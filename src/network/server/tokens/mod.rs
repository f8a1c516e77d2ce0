//! The bearer tokens, and whom each stands for.

mod file;
mod shape;

use std::collections::BTreeMap;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::HeaderMap;
use subtle::ConstantTimeEq;
use tokio_util::sync::CancellationToken;

use super::settings::Quota;

/// Why a call was ended.
pub(super) const WITHDRAWN: &str = "the token was withdrawn; ask the server's operator for another";

/// Whom a call comes from.
#[derive(Clone, Debug)]
pub(super) struct Identity {
    /// Empty if the server has no named tokens.
    pub name: Arc<str>,
    pub operator: bool,
    /// Fires when its token has been withdrawn and the calls that it opened must end.
    pub withdrawn: CancellationToken,
}

impl Identity {
    fn new(name: &str, operator: bool) -> Self {
        Self { name: name.into(), operator, withdrawn: CancellationToken::new() }
    }

    /// Any caller, where callers cannot be told apart.
    pub fn anyone() -> Self {
        Self::new("", true)
    }

    /// Whether this caller may see and steer the sessions of `owner`.
    pub fn may_see(&self, owner: &str) -> bool {
        self.operator || *self.name == *owner
    }
}

/// Secrets. They have no `Debug` and no message quotes the file, so that they cannot reach a log.
#[derive(Default)]
pub(super) struct Tokens {
    valid: BTreeMap<String, Identity>,
    /// Those of earlier files, whose calls may still be open.
    withdrawn: Vec<(String, Identity)>,
    /// Every name, with the limits that the file gives it.
    pub quotas: BTreeMap<Arc<str>, Quota>,
    /// The lines that were skipped, and the tokens that are easy to guess.
    pub warnings: Vec<String>,
}

impl Tokens {
    pub fn count(&self) -> usize {
        self.valid.len()
    }

    pub fn has_operator(&self) -> bool {
        self.valid.values().any(|identity| identity.operator)
    }

    /// Takes over from the tokens that were in force.
    pub fn succeed(&mut self, old: &Self) {
        for (token, was) in old.valid.iter().chain(old.withdrawn.iter().map(|(token, was)| (token, was))) {
            match self.valid.get_mut(token) {
                _ if was.withdrawn.is_cancelled() => {}
                Some(is) if is.name == was.name && is.operator == was.operator => {
                    is.withdrawn = was.withdrawn.clone();
                }
                _ => self.withdrawn.push((token.clone(), was.clone())),
            }
        }
    }

    /// Ends the calls of every token that is gone, stands for another name, or is no longer an operator's.
    pub fn end_withdrawn(&self) {
        let promoted = |token, was: &Identity| {
            self.valid.get(token).is_some_and(|is: &Identity| is.name == was.name && is.operator)
        };
        let gone = self.withdrawn.iter().filter(|(token, was)| !promoted(token, was));
        gone.for_each(|(_, was)| was.withdrawn.cancel());
    }

    /// Whose bearer token the headers carry.
    pub fn identify(&self, headers: &HeaderMap) -> Option<Identity> {
        self.find(credentials(headers, "bearer")?.as_bytes())
    }

    /// The same for Basic authentication, with the token as the password and its name, if any, as the user.
    pub fn identify_basic(&self, headers: &HeaderMap) -> Option<Identity> {
        let pair = BASE64_STANDARD.decode(credentials(headers, "basic")?).ok()?;
        let (user, password) = str::from_utf8(&pair).ok()?.split_once(':')?;
        self.find(password.as_bytes()).filter(|found| found.name.is_empty() || *found.name == *user)
    }

    /// The time taken tells nothing of any token's content.
    fn find(&self, given: &[u8]) -> Option<Identity> {
        let matches = self.valid.iter().filter(|(token, _)| given.ct_eq(token.as_bytes()).into());
        matches.fold(None, |_, (_, identity)| Some(identity)).cloned()
    }
}

fn credentials<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (named, given) = headers.get(http::header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    named.eq_ignore_ascii_case(scheme).then(|| given.trim())
}

/// Reads any bytes as a token file, and panics if the parser breaks a promise.
#[cfg(any(test, feature = "__fuzz"))]
pub fn fuzz_token_file(bytes: &[u8]) {
    let Ok(text) = crate::settings::text::decode(bytes) else { return };
    let Ok(tokens) = Tokens::parse(&text) else { return };
    assert!(tokens.count() > 0);
    for (token, identity) in &tokens.valid {
        let header = (http::header::AUTHORIZATION, format!("Bearer {token}").parse().expect("it is visible"));
        let found = tokens.identify(&[header].into_iter().collect()).expect("it can be presented");
        assert!(found.name == identity.name && text.contains(token));
        assert!(!shape::is_weak(token) || !tokens.warnings.is_empty());
        assert!(!identity.name.is_empty() || tokens.count() == 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_calls_of_tokens_that_are_gone_or_demoted_are_ended() {
        let mut tokens =
            Tokens::parse("kept a1\ngone a2\nback a3\ndemoted a4 operator\npromoted a5\nrenamed a6").unwrap();
        let calls: Vec<_> = tokens.valid.values().cloned().collect();
        for file in ["kept a1", "kept a1\nback a3\ndemoted a4\npromoted a5 operator\nother a6"] {
            let old = std::mem::replace(&mut tokens, Tokens::parse(file).unwrap());
            tokens.succeed(&old);
        }
        assert!(calls.iter().all(|call| !call.withdrawn.is_cancelled()));
        tokens.end_withdrawn();
        let ended = calls.iter().filter(|call| call.withdrawn.is_cancelled()).map(|call| &*call.name);
        assert_eq!(ended.collect::<Vec<_>>(), ["gone", "demoted", "renamed"]);
    }
}
