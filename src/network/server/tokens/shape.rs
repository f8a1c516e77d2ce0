//! What tells a token from the other words in its file.

/// Anything shorter than this is a word, as `k8s` is.
const SHORTEST_TOKEN: usize = 8;
/// Letters make a word up to this many, and words make a passphrase from this many characters on.
const PASSPHRASE_CHARACTERS: usize = 20;
/// A run of this many hexadecimal digits is no word, and no number but a date.
const HEXADECIMAL_DIGITS: usize = 8;
/// The most digits beside a word, as in `roof2024`.
const AFFIX_DIGITS: usize = 4;
/// A token is easy to guess with fewer characters than this, or fewer different ones.
pub(super) const STRONG_CHARACTERS: usize = 16;
const STRONG_VARIETY: usize = 6;

/// The headings of a column of names, of a column of tokens, and of anything else about them.
const NAMES: &str = "name user username tenant client station owner account login label id";
const TOKENS: &str = "token key secret password credential";
const OTHERS: &str = "api access auth bearer value role list file table barc server of";

/// Whether someone wrote this to be read: words, numbers, dates, addresses and punctuation.
pub(super) fn is_prose(word: &str) -> bool {
    let is_passphrase = word.len() >= PASSPHRASE_CHARACTERS
        && word.is_ascii()
        && !word.contains(['@', '/', ':', '\\'])
        && !is_heading(word);
    word.len() < SHORTEST_TOKEN
        || !is_passphrase && word.split(|c: char| !c.is_alphanumeric()).all(is_word_or_number)
}

fn is_word_or_number(run: &str) -> bool {
    if run.len() >= HEXADECIMAL_DIGITS && run.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return run.parse().is_ok_and(|date: u32| (20_000_101..21_000_101).contains(&date));
    }
    let letters = run.trim_matches(|c: char| c.is_ascii_digit());
    let has_one_case =
        letters.chars().skip(1).all(|c| !c.is_uppercase()) || letters == letters.to_uppercase();
    letters.is_empty()
        || letters.chars().all(char::is_alphabetic)
            && letters.chars().count() < PASSPHRASE_CHARACTERS
            && run.len() - letters.len() <= AFFIX_DIGITS
            && (has_one_case || is_heading(letters))
}

/// Whether this is made of headings alone, as `Tokens`, `user,token` and `apiKey` are.
pub(super) fn is_heading(word: &str) -> bool {
    let letters: String = word.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect();
    // Whether the letters up to each place are headings, with or without a plural's s.
    let mut reached = vec![false; letters.len() + 1];
    reached[0] = true;
    for at in 0..letters.len() {
        for heading in [NAMES, TOKENS, OTHERS].iter().flat_map(|list| list.split(' ')) {
            if reached[at] && letters[at..].starts_with(heading) {
                let end = at + heading.len();
                reached[end] = true;
                reached[end + usize::from(letters[end..].starts_with('s'))] = true;
            }
        }
    }
    !letters.is_empty() && reached[letters.len()]
}

/// Whether these are headings that put the token before the name.
pub(super) fn heads_token_first(words: &[&str]) -> bool {
    let place =
        |list: &str| words.iter().position(|word| list.split(' ').any(|it| word.eq_ignore_ascii_case(it)));
    place(TOKENS) == Some(0) && place(NAMES) == Some(1)
}

/// Whether this could be a proper name in any mixture of cases, as `OpenWebRX` is.
pub(super) fn may_be_a_name(word: &str) -> bool {
    word.len() < STRONG_CHARACTERS && !word.contains(|c: char| c.is_ascii_digit())
}

pub(super) fn is_weak(token: &str) -> bool {
    let variety = token.bytes().collect::<std::collections::BTreeSet<_>>().len();
    token.len() < STRONG_CHARACTERS || variety < STRONG_VARIETY || is_prose(token)
}
