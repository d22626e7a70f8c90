//! What a pre-commit hook runs: a command, a built-in, or something that must be fetched first.

use super::filters::{Names, Types};
use super::{Repository, known};
use crate::formats::foreign::script::{literal, quoted};
use crate::formats::foreign::table::{Table, text_node};
use crate::formats::node::{Fields, Item, Node};
use crate::workflow::Language;

const LANGUAGES: [&str; 27] = [
    "bun",
    "conda",
    "coursier",
    "dart",
    "deno",
    "docker",
    "docker_image",
    "dotnet",
    "fail",
    "golang",
    "haskell",
    "julia",
    "lua",
    "mise",
    "node",
    "perl",
    "php",
    "pygrep",
    "python",
    "r",
    "ruby",
    "rust",
    "script",
    "swift",
    "system",
    "unsupported",
    "unsupported_script",
];
const CONFIG_FILES: &str = r"^(\.pre-commit-config\.ya?ml|prek\.toml)$";

pub enum Action<'a> {
    /// The text before and after its files.
    Command(String, String, Item<'a>),
    /// With its `with`.
    Builtin(String, Table),
    Unfetched(Table),
}

pub struct Hook<'a, 'f> {
    pub item: Item<'a>,
    pub id: &'f str,
    pub fields: &'f mut Fields<'a>,
    pub names: &'f mut Names,
    pub types: &'f mut Types<'a>,
    pub install: &'f mut Option<Table>,
    pub default_version: &'f dyn Fn(&str) -> Option<Node>,
}

impl<'a> Hook<'a, '_> {
    pub fn action(&mut self, repository: Repository<'a>) -> Option<Action<'a>> {
        let is_altered = self.fields.get("entry").is_some() | self.fields.get("language").is_some();
        match repository {
            Repository::Local | Repository::Fetched(..) => self.defined(repository),
            Repository::Meta => self.meta(),
            Repository::Builtin => Some(
                self.standard()
                    .or_else(|| self.prek_s_own())
                    .unwrap_or_else(|| self.unfetched(repository)),
            ),
            Repository::Remote(address, _) => {
                let is_at = |name| {
                    !is_altered
                        && address
                            .scalar()
                            .is_some_and(|address| known::is_at(&address, name))
                };
                let known = match () {
                    () if is_at("pre-commit-hooks") => self.standard(),
                    () if is_at("pygrep-hooks") => self.known_search(),
                    () => None,
                };
                Some(known.unwrap_or_else(|| self.unfetched(repository)))
            }
        }
    }

    fn arguments(&mut self) -> Table {
        let span = self
            .fields
            .get("args")
            .map_or(&self.item.node.span, |item| &item.node.span);
        Table::at(span).with("args", self.fields.literals("args"))
    }

    fn standard(&mut self) -> Option<Action<'a>> {
        known::is_standard(self.id).then(|| Action::Builtin(self.id.to_owned(), self.arguments()))
    }

    fn known_search(&mut self) -> Option<Action<'a>> {
        let (tag, pattern) = known::search(self.id)?;
        self.types
            .all
            .get_or_insert_with(|| vec![text_node(tag, &self.item.node.span)]);
        Some(Action::Builtin(
            "pygrep".to_owned(),
            self.arguments().with("pattern", pattern),
        ))
    }

    fn prek_s_own(&mut self) -> Option<Action<'a>> {
        let (verb, subject) = self
            .id
            .split_once('-')
            .filter(|(verb, _)| matches!(*verb, "deny" | "require"))?;
        let (words, span) = (self.fields.texts("args"), &self.item.node.span);
        let is_flag = |word: &String| {
            ["-i", "--ignore-case", "-m", "--multiline", "--"].contains(&word.as_str())
        };
        let (flags, patterns): (Vec<_>, Vec<_>) = words.into_iter().partition(is_flag);
        let has = |short: &str, long: &str| flags.iter().any(|flag| flag == short || flag == long);
        let case = if has("-i", "--ignore-case") { "i" } else { "" };
        if patterns.is_empty() {
            self.item.error(
                format!("`{}` has no pattern", self.id),
                "give it one or more in `args`",
            );
        }
        let any_of = |spell: fn(&String) -> String| {
            patterns
                .iter()
                .map(|pattern| format!("(?{case}:{})", spell(pattern)))
                .collect::<Vec<_>>()
                .join("|")
        };
        let mut with = Table::at(span);
        match subject {
            "pattern" => {
                self.types
                    .all
                    .get_or_insert_with(|| vec![text_node("text", span)]);
                with.set("pattern", any_of(String::clone));
                with.turn_on("multiline", has("-m", "--multiline"));
                with.turn_on("negate", verb == "require");
                Some(Action::Builtin("pygrep".to_owned(), with))
            }
            "filename-pattern" => {
                // They are matched against the last name of the path.
                let names = any_of(|pattern| {
                    pattern
                        .strip_prefix('^')
                        .map_or(format!(".*(?:{pattern})"), str::to_owned)
                });
                let regex = text_node(&format!(r"(?:^|/)(?=[^/]*\Z)(?:{names})"), span);
                (if verb == "deny" {
                    &mut self.names.included
                } else {
                    &mut self.names.excluded
                })
                .push(regex);
                let fault = if verb == "deny" {
                    "matches a denied"
                } else {
                    "matches no required"
                };
                Some(Action::Builtin(
                    "fail".to_owned(),
                    with.with("message", format!("the name {fault} pattern")),
                ))
            }
            _ => None,
        }
    }

    fn meta(&mut self) -> Option<Action<'a>> {
        match self.id {
            "identity" => Some(Action::Command(
                "printf '%s\\n'".to_owned(),
                String::new(),
                self.item,
            )),
            "check-hooks-apply" | "check-useless-excludes" => {
                if self.names.included.is_empty() {
                    self.names
                        .included
                        .push(text_node(CONFIG_FILES, &self.item.node.span));
                }
                Some(Action::Builtin(
                    self.id.to_owned(),
                    Table::at(&self.item.node.span),
                ))
            }
            _ => {
                let help = "there are check-hooks-apply, check-useless-excludes and identity";
                self.item
                    .error(format!("there is no meta hook `{}`", self.id), help);
                None
            }
        }
    }

    fn defined(&mut self, repository: Repository<'a>) -> Option<Action<'a>> {
        let [Some(entry), Some(language), Some(_)] =
            ["entry", "language", "name"].map(|key| self.fields.get(key))
        else {
            self.item.error(
                match repository {
                    Repository::Local => "a local hook has `name`, `entry` and `language`",
                    _ => "its manifest lacks one of `name`, `entry` and `language`",
                },
                "add what is missing",
            );
            return None;
        };
        let language = language.choice(&LANGUAGES.map(|name| (name, name)))?;
        if language.starts_with("docker") {
            return Some(self.unfetched(repository));
        }
        match language {
            "pygrep" => Some(Action::Builtin(
                "pygrep".to_owned(),
                self.arguments().with("pattern", entry.literal()),
            )),
            "fail" => Some(Action::Builtin(
                "fail".to_owned(),
                Table::at(entry.key_span).with("message", entry.literal()),
            )),
            _ => {
                *self.install = self.install_for(entry, language, repository);
                let directory = if self.install.is_some() {
                    "\"$PINFOLD_SOURCE\"/"
                } else {
                    ""
                };
                self.command(entry, language.ends_with("script").then_some(directory))
            }
        }
    }

    fn install_for(
        &mut self,
        entry: Item<'a>,
        language: &str,
        repository: Repository<'a>,
    ) -> Option<Table> {
        let (mut install, packages) = (
            Table::at(&self.item.node.span),
            self.fields.literals("additional_dependencies"),
        );
        let needs_nothing = ["system", "unsupported"].contains(&language);
        let is_built = Language::ALL.iter().any(|(name, _)| *name == language);
        if let Repository::Fetched(address, revision) = repository
            && !needs_nothing
        {
            install.set("repo", address.literal());
            install.set("rev", revision.literal());
        } else if packages.is_empty() || needs_nothing || language.ends_with("script") {
            if matches!(repository, Repository::Local) {
                self.fields.pass_over(
                    &["language_version"],
                    "the hook uses the tools that are on your PATH",
                );
            }
            return None;
        }
        if is_built {
            let own = self
                .fields
                .literal("language_version")
                .filter(|version| version.scalar().as_deref() != Some("default"));
            install.set("language", language);
            install.set("version", own.or_else(|| (self.default_version)(language)));
            install.set("packages", packages);
        } else if !language.ends_with("script") {
            install.set("tool", shlex::Shlex::new(&entry.scalar()?).next());
        }
        Some(install)
    }

    /// pre-commit starts no shell, so each word is quoted. prek's `shell` asks for one.
    /// `directory` stands before the name of a script.
    fn command(&mut self, entry: Item<'a>, directory: Option<&str>) -> Option<Action<'a>> {
        let (text, arguments) = (entry.scalar()?, self.fields.texts("args"));
        let joined = |words: Vec<String>| {
            literal(
                &words
                    .iter()
                    .map(|word| quoted(word))
                    .collect::<Vec<_>>()
                    .join(" "),
            )
        };
        if let Some(shell) = self.fields.get("shell") {
            let options = shell.choice(&[("sh", "-e"), ("bash", "-eo pipefail")])?;
            let before = format!("set {options} -- {}", joined(arguments));
            return Some(Action::Command(
                before.trim_end().to_owned(),
                format!("\n{}", literal(&text)),
                entry,
            ));
        }
        // Python's shlex knows no comments here, and the decoder lets no NUL through.
        let words = shlex::split(&text.replace('#', "\0")).filter(|words| !words.is_empty());
        let Some(words) = words else {
            entry.error("this is no command", "write one, and close its quotes");
            return None;
        };
        let mut words: Vec<_> = words
            .iter()
            .map(|word| word.replace('\0', "#"))
            .chain(arguments)
            .collect();
        let directory = directory.filter(|_| !words[0].starts_with('/'));
        if directory.is_some() && !words[0].contains('/') {
            words[0].insert_str(0, "./");
        }
        Some(Action::Command(
            directory.unwrap_or_default().to_owned() + &joined(words),
            String::new(),
            entry,
        ))
    }

    fn unfetched(&mut self, repository: Repository<'a>) -> Action<'a> {
        let mut with = Table::at(&self.item.node.span);
        match repository {
            Repository::Remote(address, revision) | Repository::Fetched(address, revision) => {
                with.set("repo", address.literal());
                with.set("rev", revision.literal());
            }
            Repository::Builtin => with.set("repo", "builtin"),
            Repository::Local | Repository::Meta => with.set("repo", "local"),
        }
        for key in ["entry", "language", "language_version"] {
            with.set(key, self.fields.literal(key));
        }
        with.set(
            "additional_dependencies",
            self.fields.literals("additional_dependencies"),
        );
        with.extend(self.arguments());
        Action::Unfetched(with)
    }
}
