//! A shell script, and how `{files}` and `{args}` get into it.
//!
//! Values are never pasted into the text. They travel as arguments, a prelude moves them into
//! arrays, and each placeholder becomes a reference to its array. Misjudging the quotes around a
//! placeholder can therefore split a name, but can never run it.

use std::collections::VecDeque;

const PLACEHOLDERS: [(&str, &str); 2] = [("{files}", FILES), ("{args}", ARGS)];
const FILES: &str = "__pinfold_files";
const ARGS: &str = "__pinfold_args";

#[derive(Clone, Debug)]
pub struct Script {
    source: String,
    body: String,
    arrays: Vec<&'static str>,
}

impl Script {
    pub fn new(source: &str) -> Self {
        let mut scanner = Scanner {
            rest: source,
            ..Scanner::default()
        };
        while !scanner.rest.is_empty() {
            scanner.advance();
        }
        Self {
            source: source.to_owned(),
            body: scanner.body,
            arrays: scanner.arrays,
        }
    }

    /// A script in which nothing is a placeholder.
    pub fn literal(source: &str) -> Self {
        Self {
            source: source.to_owned(),
            body: source.to_owned(),
            arrays: Vec::new(),
        }
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    pub fn takes_files(&self) -> bool {
        self.arrays.contains(&FILES)
    }

    /// The text to run, for a shell whose first `hook_arguments` parameters are the hook's and
    /// whose others are files. The prelude shares the first line, so line numbers stay true.
    pub fn text(&self, hook_arguments: usize) -> String {
        if self.arrays.is_empty() {
            return self.body.clone();
        }
        let own: String = (1..=hook_arguments)
            .map(|position| format!("\"${{{position}}}\" "))
            .collect();
        format!(
            "{ARGS}=({own}); shift {hook_arguments}; {FILES}=(\"$@\"); set -- \"${{{ARGS}[@]}}\"; {}",
            self.body
        )
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Context {
    Parentheses,
    Backticks,
    Double,
    Single,
    /// `$'…'`
    Escaped,
    /// The body of a here-document whose delimiter has no quotes.
    Document,
}

struct Document {
    delimiter: String,
    is_literal: bool,
}

#[derive(Default)]
struct Scanner<'a> {
    rest: &'a str,
    body: String,
    arrays: Vec<&'static str>,
    contexts: Vec<Context>,
    /// Here-documents that have been announced and have not ended.
    documents: VecDeque<Document>,
}

impl Scanner<'_> {
    fn advance(&mut self) {
        use Context::{Backticks, Document, Double, Escaped, Parentheses, Single};
        let context = self.contexts.last().copied();
        if let Some((placeholder, array)) = PLACEHOLDERS
            .into_iter()
            .find(|(placeholder, _)| self.rest.starts_with(placeholder))
        {
            self.rest = &self.rest[placeholder.len()..];
            self.arrays.push(array);
            let (open, close) = match context {
                Some(Double | Document) => ("", ""),
                Some(Single) => ("'\"", "\"'"),
                Some(Escaped) => ("'\"", "\"$'"),
                Some(Parentheses | Backticks) | None => ("\"", "\""),
            };
            self.body.extend([open, "${", array, "[@]}", close]);
            return;
        }
        match (context, self.rest.as_bytes()) {
            (Some(Single | Escaped), [b'\'', ..])
            | (Some(Double), [b'"', ..])
            | (Some(Backticks), [b'`', ..])
            | (Some(Parentheses), [b')', ..]) => {
                self.contexts.pop();
                self.copy(1);
            }
            (Some(Single), _) => self.copy(1),
            (_, [b'\\', ..]) => self.copy(2),
            (Some(Escaped), _) => self.copy(1),
            // `${files}` is the script's own variable.
            (_, [b'$', b'{', ..]) => self.copy(2),
            (_, [b'$', b'(', ..]) => self.enter(Parentheses, 2),
            (_, [b'`', ..]) => self.enter(Backticks, 1),
            (Some(Document), [b'\n', ..]) => {
                self.contexts.pop();
                self.next_line();
            }
            (Some(Double | Document), _) => self.copy(1),
            (_, [b'\n', ..]) => self.next_line(),
            (_, [b'$', b'\'', ..]) => self.enter(Escaped, 2),
            (_, [b'\'', ..]) => self.enter(Single, 1),
            (_, [b'"', ..]) => self.enter(Double, 1),
            (_, [b'(', ..]) => self.enter(Parentheses, 1),
            (_, [b'#', ..]) if self.is_at_word_start() => self.copy(self.line().len()),
            (_, [b'<', b'<', b'<', ..]) => self.copy(3),
            (_, [b'<', b'<', ..]) => self.announce_document(),
            _ => self.copy(1),
        }
    }

    fn copy(&mut self, bytes: usize) {
        let (copied, rest) = self.rest.split_at(self.rest.ceil_char_boundary(bytes));
        self.body.push_str(copied);
        self.rest = rest;
    }

    fn enter(&mut self, context: Context, bytes: usize) {
        self.contexts.push(context);
        self.copy(bytes);
    }

    fn line(&self) -> &str {
        self.rest.split('\n').next().unwrap_or_default()
    }

    fn is_at_word_start(&self) -> bool {
        self.body.is_empty() || self.body.ends_with([' ', '\t', '\n', ';', '&', '|', '('])
    }

    fn announce_document(&mut self) {
        let after = self.rest[2..]
            .trim_start_matches('-')
            .trim_start_matches([' ', '\t']);
        let word = after
            .split([' ', '\t', '\n', ';', '&', '|', '<', '>', ')'])
            .next()
            .unwrap_or_default();
        // `1 << 2` is arithmetic.
        if word.starts_with(|first: char| !first.is_ascii_digit() && first != '$') {
            let delimiter = word.replace(['\'', '"', '\\'], "");
            let is_literal = delimiter != word;
            self.documents.push_back(Document {
                delimiter,
                is_literal,
            });
        }
        self.copy(self.rest.len() - after.len() + word.len());
    }

    /// Passes a newline, and then the lines of here-documents in which nothing expands.
    fn next_line(&mut self) {
        self.copy(1);
        while let Some(document) = self.documents.front().filter(|_| !self.rest.is_empty()) {
            if self.line().trim_start_matches('\t') == document.delimiter {
                self.documents.pop_front();
            } else if !document.is_literal {
                return self.contexts.push(Context::Document);
            }
            self.copy(self.line().len() + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn output_of(source: &str, files: &[&str]) -> String {
        let script = Script::new(source);
        let mut bash = std::process::Command::new("bash");
        bash.args(["-c", &script.text(1), "job", "hook arg"]);
        if script.takes_files() {
            bash.args(files);
        }
        String::from_utf8(bash.output().unwrap().stdout).unwrap()
    }

    #[test]
    fn each_file_is_one_word_in_any_quotes() {
        for source in [
            "printf '<%s>' {files}",
            "printf '<%s>' \"{files}\"",
            "printf '<%s>' '{files}'",
            "printf '<%s>' $'{files}'",
            "printf %s \"$(printf '<%s>' {files})\"",
            "printf %s \"`printf '<%s>' {files}`\"",
            "# don't\nprintf '<%s>' {files}",
            ": <<'END'\nit's\nEND\nprintf '<%s>' {files}",
            ": <<END\nit's\nEND\nprintf '<%s>' {files}",
            ": $((1 << 2))\nprintf '<%s>' {files}",
            "f() { printf '<%s>' {files}; }; f other",
        ] {
            assert_eq!(
                output_of(source, &["a  b", "$(echo x)*'\""]),
                "<a  b><$(echo x)*'\">",
                "{source}"
            );
        }
    }

    #[test]
    fn the_hooks_arguments_stay_apart_from_files() {
        let source = "printf '<%s>' $# \"$1\" {args} {files}";
        assert_eq!(output_of(source, &["f"]), "<1><hook arg><hook arg><f>");
    }

    #[test]
    fn what_only_looks_like_a_placeholder_stays() {
        for source in [
            "echo ${files}",
            "echo \\{files}",
            "# {files}",
            "cat <<'E'\n{files}\nE",
        ] {
            assert_eq!(Script::new(source).text(0), source);
        }
        assert_eq!(output_of("cat <<E\n'{files}'\nE", &["a", "b"]), "'a b'\n");
    }

    proptest::proptest! {
        #[test]
        fn a_script_without_placeholders_is_unchanged(source in "[a é\n'\"`$(){}<#\\\\-]{0,40}") {
            assert_eq!(Script::new(&source).text(0), source);
        }
    }
}
