//! The names that `policies/protected.toml` guards.

use std::sync::LazyLock;

use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;

use super::Standing;
use crate::record::Denial;
use crate::repo_path::RepoPath;
use crate::workflow::Patterns;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Lists {
    secret: Vec<String>,
    rules: Vec<Rule>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
    reason: String,
    until: Until,
    paths: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Until {
    Never,
    Trusted,
}

/// Why a path may not be changed.
#[derive(Clone, Copy)]
pub struct Protection {
    pub reason: &'static str,
    until: Until,
}

impl Protection {
    pub const fn always(reason: &'static str) -> Self {
        Self {
            reason,
            until: Until::Never,
        }
    }

    pub const fn until_trusted(reason: &'static str) -> Self {
        Self {
            reason,
            until: Until::Trusted,
        }
    }

    pub fn denial(self, path: &RepoPath) -> Denial {
        Denial {
            tried: format!("change {path}"),
            rule: self.reason.to_owned(),
            allow: (self.until == Until::Trusted).then(|| "pinfold trust".to_owned()),
        }
    }

    pub fn holds_for(self, standing: Standing) -> bool {
        self.until == Until::Never || standing != Standing::Trusted
    }
}

static LISTS: LazyLock<Lists> = LazyLock::new(|| {
    toml::from_str(include_str!("../../../policies/protected.toml"))
        .expect("the embedded lists are valid")
});

fn compiled(globs: &[String]) -> Patterns {
    Patterns::new(globs.to_vec()).expect("the embedded globs are valid")
}

pub fn is_named_like_a_secret(path: &str) -> bool {
    static SECRET: LazyLock<Patterns> = LazyLock::new(|| compiled(&LISTS.secret));
    SECRET.matches_file(&fold(path))
}

/// The strongest rule that covers `path`, under any spelling.
pub fn protection_of(path: &str) -> Option<Protection> {
    static RULES: LazyLock<Vec<(Patterns, Protection)>> = LazyLock::new(|| {
        let compile = |rule: &'static Rule| {
            (
                compiled(&rule.paths),
                Protection {
                    reason: &rule.reason,
                    until: rule.until,
                },
            )
        };
        LISTS.rules.iter().map(compile).collect()
    });
    let folded = fold(path);
    let covering = RULES
        .iter()
        .find(|(patterns, _)| patterns.matches_file(&folded));
    covering.map(|(_, protection)| *protection)
}

/// One spelling for all the paths that some file system takes for the same: by case, by Unicode
/// form, by the characters that HFS+ ignores, and by what NTFS strips from the end of a name.
pub fn fold(path: &str) -> String {
    let is_ignored = |character: &char| matches!(character, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}');
    let cased = if path.is_ascii() {
        path.to_ascii_lowercase()
    } else {
        let normal: String = path
            .chars()
            .filter(|character| !is_ignored(character))
            .nfkc()
            .collect();
        // Through upper case, so that the dotless i and the long s meet their plain forms.
        normal.to_uppercase().to_lowercase()
    };
    let names = cased.split(['/', '\\']).map(|name| {
        let without_stream = name.split(':').next().unwrap_or(name);
        match without_stream.trim_end_matches(['.', ' ']) {
            "" => "_",
            name => name,
        }
    });
    names.collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_git_is_protected_even_when_trusted() {
        for path in [
            ".git",
            "a/b/.git/config",
            ".GIT/hooks/x",
            ".git./x",
            ".git /x",
            "GIT~1/x",
            ".g\u{200c}it/x",
            ".git::$INDEX_ALLOCATION/x",
            "a\\.git\\x",
            ".g\u{131}t/x",
            "\u{ff0e}git/x",
        ] {
            assert!(
                protection_of(path).is_some_and(|rule| rule.holds_for(Standing::Trusted)),
                "{path}"
            );
        }
    }

    #[test]
    fn files_that_run_on_sight_are_protected_until_trusted() {
        for path in [
            ".envrc",
            "web/.VSCode/tasks.json",
            ".cargo/config.toml",
            "pinfold.toml",
            "AGENTS.md",
        ] {
            let rule = protection_of(path).unwrap();
            assert!(
                rule.holds_for(Standing::Unknown) && !rule.holds_for(Standing::Trusted),
                "{path}"
            );
        }
    }

    #[test]
    fn ordinary_names_are_free() {
        for path in [
            ".gitignore",
            ".github/ci.yml",
            "git/x",
            "a.git",
            "config.toml",
            "...",
            "\\",
        ] {
            assert!(
                protection_of(path).is_none() && !is_named_like_a_secret(path),
                "{path}"
            );
        }
        assert!(
            is_named_like_a_secret("api/.ENV.local") && !is_named_like_a_secret(".env.example")
        );
    }
}
