//! Lists of gitignore-style globs. A pattern that matches a directory matches all below it.

use ignore::gitignore::{Gitignore, GitignoreBuilder};

#[derive(Clone, Debug)]
pub struct Patterns {
    written: Vec<String>,
    matcher: Gitignore,
}

/// What is wrong, and the position of the pattern that it is wrong with.
#[derive(Debug)]
pub struct BadPattern(pub usize, pub String);

impl Patterns {
    pub fn new(written: Vec<String>) -> Result<Self, BadPattern> {
        let mut builder = GitignoreBuilder::new(".");
        builder.allow_unclosed_class(false);
        for (position, pattern) in written.iter().enumerate() {
            let bad = |message| BadPattern(position, message);
            let line = as_gitignore_line(pattern).map_err(|message| bad(message.to_owned()))?;
            builder.add_line(None, &line).map_err(|error| match error {
                ignore::Error::Glob { err, .. } => bad(err),
                other => bad(other.to_string()),
            })?;
        }
        let matcher = builder
            .build()
            .map_err(|error| BadPattern(0, error.to_string()))?;
        Ok(Self { written, matcher })
    }

    pub fn none() -> Self {
        Self {
            written: Vec::new(),
            matcher: Gitignore::empty(),
        }
    }

    pub fn written(&self) -> &[String] {
        &self.written
    }

    pub fn is_empty(&self) -> bool {
        self.written.is_empty()
    }

    pub fn matches_file(&self, path: &str) -> bool {
        self.matcher
            .matched_path_or_any_parents(path, false)
            .is_ignore()
    }

    pub fn matches_directory(&self, path: &str) -> bool {
        self.matcher
            .matched_path_or_any_parents(path, true)
            .is_ignore()
    }
}

fn as_gitignore_line(pattern: &str) -> Result<String, &'static str> {
    let (negation, glob) = pattern.split_at(usize::from(pattern.starts_with('!')));
    if glob.trim().is_empty() {
        return Err("it is empty");
    }
    if glob.split('/').any(|part| part == "..") {
        return Err("`..` leads out of the directory of the workflow file");
    }
    Ok(match glob {
        "." | "./" => format!("{negation}*"),
        _ if glob.starts_with("./") => format!("{negation}{}", &glob[1..]),
        _ if glob.starts_with('#') => format!("{negation}\\{glob}"),
        _ => pattern.to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn selected(patterns: &[&str]) -> Vec<&'static str> {
        let patterns = Patterns::new(patterns.iter().map(|&text| text.into()).collect()).unwrap();
        let paths = ["#x", "a.js", "d/b.js", "d/e/c.ts"];
        paths
            .into_iter()
            .filter(|path| patterns.matches_file(path))
            .collect()
    }

    #[test]
    fn globs_follow_gitignore() {
        assert_eq!(selected(&["*.js"]), ["a.js", "d/b.js"]);
        assert_eq!(selected(&["**/*.js"]), ["a.js", "d/b.js"]);
        assert_eq!(selected(&["./*.js"]), ["a.js"]);
        assert_eq!(selected(&["d/*.{js,ts}"]), ["d/b.js"]);
        assert_eq!(selected(&["d/", "!d/e/"]), ["d/b.js"]);
        assert_eq!(selected(&["#x"]), ["#x"]);
    }

    #[test]
    fn a_broken_glob_is_named_by_position() {
        for pattern in ["[a", "{a", "", "../x"] {
            let error = Patterns::new(vec!["*".into(), pattern.into()]).unwrap_err();
            assert_eq!(error.0, 1, "{pattern}");
        }
    }
}
