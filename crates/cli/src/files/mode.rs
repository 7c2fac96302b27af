//! Permission bits, as `chmod` takes them and `ls` shows them.

use std::str::FromStr;

const STICKY: u32 = 0o1000;
/// The bits that rdfs keeps. Nothing is executed in place, so there is no set-user-id or set-group-id.
const ALL: u32 = STICKY | 0o777;

/// An octal mode such as `640`, or clauses such as `u+x,go-w`.
#[derive(Debug, Clone)]
pub struct ModeChange(Vec<Step>);

/// One operator of a clause, with the letters after it.
#[derive(Debug, Clone)]
struct Step {
    /// The bits that it may touch.
    who: u32,
    operator: char,
    bits: u32,
    /// `X`: execute, for directories and for files that someone may execute already.
    searchable: bool,
    /// `g=u`: the place of the three bits to copy.
    copied_from: Option<u32>,
}

impl Step {
    fn new(who: u32, operator: char) -> Self {
        Self { who, operator, bits: 0, searchable: false, copied_from: None }
    }
}

impl ModeChange {
    /// The new mode of an entry that has `mode` now.
    pub fn apply(&self, mode: u32, directory: bool) -> u32 {
        self.0.iter().fold(mode, |mode, step| {
            let search = if step.searchable && (directory || mode & 0o111 != 0) { 0o111 } else { 0 };
            let copied = step.copied_from.map_or(0, |shift| (mode >> shift & 0o7) * 0o111);
            let bits = (step.bits | search | copied) & step.who;
            match step.operator {
                '+' => mode | bits,
                '-' => mode & !bits,
                _ => mode & !step.who | bits,
            }
        })
    }
}

fn parse_clause(clause: &str) -> Option<Vec<Step>> {
    let (people, actions) = clause.split_at(clause.find(['+', '-', '='])?);
    let mut who = if people.is_empty() { ALL } else { 0 };
    for person in people.chars() {
        who |= match person {
            'u' => 0o700,
            'g' => 0o070,
            'o' => 0o007 | STICKY,
            'a' => ALL,
            _ => return None,
        };
    }
    let mut steps = Vec::new();
    for letter in actions.chars() {
        match (letter, steps.last_mut()) {
            ('+' | '-' | '=', _) => steps.push(Step::new(who, letter)),
            ('r', Some(step)) => step.bits |= 0o444,
            ('w', Some(step)) => step.bits |= 0o222,
            ('x', Some(step)) => step.bits |= 0o111,
            ('t', Some(step)) => step.bits |= STICKY,
            ('X', Some(step)) => step.searchable = true,
            ('u', Some(step)) => step.copied_from = Some(6),
            ('g', Some(step)) => step.copied_from = Some(3),
            ('o', Some(step)) => step.copied_from = Some(0),
            _ => return None,
        }
    }
    Some(steps)
}

impl FromStr for ModeChange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let steps = if text.starts_with(|c: char| c.is_ascii_digit()) {
            let bits = u32::from_str_radix(text, 8).ok().filter(|bits| *bits <= ALL);
            bits.map(|bits| vec![Step { bits, ..Step::new(ALL, '=') }])
        } else {
            text.split(',').map(parse_clause).collect::<Option<Vec<_>>>().map(|clauses| clauses.concat())
        };
        steps.map(Self).ok_or("it is not a mode (write it in octal up to 1777, or as in u+x,go-w)")
    }
}

/// `drwxr-xr-x`.
pub fn letters(mode: u32, directory: bool) -> String {
    let letter = |(place, letter): (usize, char)| match (mode & 0o400 >> place != 0, place == 8 && mode & STICKY != 0) {
        (true, true) => 't',
        (false, true) => 'T',
        (true, false) => letter,
        (false, false) => '-',
    };
    std::iter::once(if directory { 'd' } else { '-' }).chain("rwxrwxrwx".chars().enumerate().map(letter)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_change_as_with_chmod() {
        let cases = [
            ("640", 0o1777, false, 0o640),
            ("1777", 0, true, 0o1777),
            ("u+x,go-r", 0o644, false, 0o700),
            ("-w", 0o666, false, 0o444),
            ("a=rX", 0o600, true, 0o555),
            ("a+X", 0o644, false, 0o644),
            ("a+X", 0o744, false, 0o755),
            ("g=u,o=", 0o654, false, 0o660),
            ("u-w+x", 0o600, false, 0o500),
            ("+t", 0o777, true, 0o1777),
        ];
        for (change, before, directory, after) in cases {
            assert_eq!(change.parse::<ModeChange>().unwrap().apply(before, directory), after, "{change}");
        }
    }

    #[test]
    fn what_is_no_mode_is_refused() {
        for bad in ["", "888", "4755", "99999999999999", "u", "u+s", "z+r", "u+r,", "rwx", "+644", "é=r"] {
            assert!(bad.parse::<ModeChange>().is_err(), "{bad}");
        }
    }

    #[test]
    fn letters_read_as_in_ls() {
        assert_eq!([letters(0o640, false), letters(0o1777, true)], ["-rw-r-----", "drwxrwxrwt"]);
    }
}
