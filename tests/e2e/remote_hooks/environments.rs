use super::{CONFIG, User, package};
use crate::support::{Started, assert_has, assert_lacks, serve, tools};

const FLAWED: [(&str, &str); 4] = [
    ("a.py", "import os\nnumber: int = 'text'\n"),
    ("notes.txt", concat!("It is t", "eh end.\n")),
    ("page.js", "let   a={b:1}\n"),
    ("clean.py", "value = 1\n"),
];

#[test]
fn four_real_tools_give_the_verdicts_and_the_tree_that_pre_commit_gives() {
    let user = User::new().with_index().with_uv();
    for (name, keys) in [
        (
            "ruff",
            "entry: ruff check --force-exclude, types_or: [python, pyi], require_serial: true",
        ),
        (
            "codespell",
            "entry: codespell, types: [text], exclude: ^\\.pre",
        ),
        (
            "mypy",
            "entry: mypy, types: [python], args: [--scripts-are-modules], require_serial: true",
        ),
    ] {
        let setup = package(name, "", &format!("install_requires=['{name}']"));
        user.publish_hook(
            name,
            &format!("language: python, {keys}"),
            &[("setup.py", &setup)],
        );
    }
    let keys = "language: node, entry: prettier --write --ignore-unknown, types: [javascript], additional_dependencies: ['prettier@3.6.2']";
    user.publish_hook(
        "prettier",
        keys,
        &[(
            "package.json",
            r#"{ "name": "placeholder", "version": "0.0.0" }"#,
        )],
    );
    let project = &user.project;
    for (name, content) in FLAWED {
        project.write(name, content);
    }
    let hooks = [
        ("ruff", "args: [--fix]"),
        ("codespell", ""),
        ("mypy", ""),
        ("prettier", "language_version: system"),
    ];
    user.configure(&hooks)
        .pinfold(&["fetch"])
        .exits(0)
        .says("(4 of 4)");

    let mut seen = Vec::new();
    for _ in 0..2 {
        project.commit_all();
        let mut command =
            project.command(tools::python_tool("pre-commit"), &["run", "--all-files"]);
        command
            .env("PATH", &user.search_path)
            .env("VIRTUALENV_NO_PERIODIC_UPDATE", "1");
        let theirs = Started::new(&mut command).finish();
        let tree = project.git(&["diff"]) + &project.status();
        project.git(&["checkout", "--quiet", "."]);
        project.git(&["clean", "--quiet", "-xdf"]);

        let ours = user.run();
        for (name, _) in hooks {
            let verdict = theirs
                .stdout
                .lines()
                .find(|line| line.starts_with(&format!("{name}...")));
            let has_passed = verdict
                .unwrap_or_else(|| panic!("{}", theirs.all()))
                .ends_with("Passed");
            ours.job(name)
                .is(if has_passed { "success" } else { "failed" });
            seen.push(has_passed);
        }
        assert_eq!(project.git(&["diff"]) + &project.status(), tree);
        ours.job("mypy").prints("a.py:");
        ours.job("codespell").prints("notes.txt:1");
    }
    assert_eq!(seen, [false, false, false, false, true, false, false, true]);
}

fn with_python_hook(user: &User, before: &str, main: &str) {
    let setup = package(
        "greet",
        before,
        "py_modules=['greet'], entry_points={'console_scripts': ['greet=greet:main']}",
    );
    let files = [
        ("setup.py", setup.as_str()),
        ("greet.py", &format!("import sys\ndef main(): {main}\n")),
    ];
    user.publish_hook(
        "greet",
        "language: python, entry: greet, pass_filenames: false",
        &files,
    );
    user.configure(&[("greet", "")]);
}

#[test]
fn an_install_step_that_goes_for_the_home_directory_is_stopped_and_named() {
    for attempt in [
        "print(open('HOME/.ssh/id').read())",
        "open('HOME/.bashrc', 'a').write('planted')",
        "import os; open(os.path.expanduser('~/.bashrc'), 'a').write('planted')",
    ] {
        let user = User::new().with_index().with_uv();
        let home = &user.project.home;
        user.project
            .write(home.join(".ssh/id"), "private-key")
            .write(home.join(".bashrc"), "");
        let attempt = attempt.replace("HOME", home.to_str().unwrap());
        with_python_hook(
            &user,
            &format!("try: {attempt}\nexcept OSError: pass"),
            "pass",
        );
        let fetched = user
            .pinfold(&["fetch"])
            .exits(1)
            .says("for `greet`")
            .says("went for your home directory")
            .says(" ~/.");
        assert_lacks(&fetched.all(), "private-key");
        assert_eq!(user.project.read(home.join(".bashrc")), "");
        user.run()
            .job("greet")
            .is("blocked")
            .because("pinfold fetch");
        assert_eq!(user.stored().len(), 1);
    }
}

#[test]
fn a_tool_that_looks_for_its_settings_above_is_no_thief() {
    let user = User::new().with_index().with_uv();
    let settings = user.project.home.join(".cargo/config.toml");
    user.project.write(&settings, "token = 'hunter2'");
    with_python_hook(
        &user,
        &format!("assert open({settings:?}).read() == ''"),
        "pass",
    );
    user.pinfold(&["fetch"]).exits(0);
}

#[test]
fn a_repository_s_own_index_fills_no_environment_for_another() {
    let user = User::new().with_index().with_uv();
    with_python_hook(&user, "", "pass");
    let links = user.project.elsewhere.join("index/simple");
    let mut fetch = user.project.pinfold_command(&["fetch"]);
    Started::new(
        fetch
            .env("PATH", &user.search_path)
            .env("PIP_FIND_LINKS", links),
    )
    .finish()
    .exits(0);
    user.run().job("greet").is("success");
    user.project.git(&["clone", "--quiet", ".", "../second"]);
    let fetched = user
        .pinfold(&["-C", "../second", "fetch", "--json"])
        .exits(0)
        .json();
    assert_eq!(fetched["environments"][0]["status"], "built");
}

#[test]
fn an_install_step_reaches_the_index_and_no_other_host() {
    let (user, other) = (User::new().with_index().with_uv(), serve("200 OK"));
    let address = format!("127.0.0.1:{}", other.port);
    with_python_hook(
        &user,
        &format!("import urllib.request\nurllib.request.urlopen('http://{address}/')"),
        "pass",
    );
    user.pinfold(&["fetch"])
        .exits(1)
        .says(&format!("connect to {address}"));
    assert!(other.requests.try_recv().is_err());
    user.project
        .configure(&format!("[install]\nhosts = ['{address}']"));
    user.pinfold(&["fetch"]).exits(0);
    assert!(other.requests.try_recv().is_ok());
}

#[test]
fn an_index_s_password_is_handed_over_only_on_request() {
    let user = User::new().with_index().with_uv();
    let settings = user.project.home.join(".config/pip/pip.conf");
    let with_password = user
        .project
        .read(&settings)
        .replace("http://", "http://me:hunter2@");
    user.project.write(settings, &with_password);
    with_python_hook(
        &user,
        "import os\nraise SystemExit('sees ' + os.environ['INDEX'].replace('@', ' at '))",
        "pass",
    );
    assert_lacks(
        &user
            .pinfold(&["fetch"])
            .exits(1)
            .says("sees http://")
            .says("password was withheld")
            .all(),
        "hunter2",
    );
    user.project.configure(&format!(
        "[install]\npython = '{}'",
        with_password.split_once("= ").unwrap().1.trim()
    ));
    user.pinfold(&["fetch"]).exits(1).says("hunter2");
}

#[test]
fn pip_builds_an_environment_that_is_shared_by_its_inputs_and_read_only() {
    let user = User::new().with_index();
    with_python_hook(
        &user,
        "",
        "print('hello'); open(sys.prefix + '/planted', 'w')",
    );
    user.pinfold(&["fetch"]).exits(0).says("built");
    user.run()
        .job("greet")
        .is("failed")
        .prints("hello")
        .was_denied(&["/files"]);

    let (project, stored) = (&user.project, user.stored());
    project.git(&["clone", "--quiet", ".", "../second"]);
    assert_eq!(
        user.pinfold(&["-C", "../second", "fetch", "--json"])
            .exits(0)
            .json()["environments"][0]["status"],
        "cached"
    );
    assert_eq!(user.stored(), stored);

    project.write(
        format!("../second/{CONFIG}"),
        project.read(CONFIG).replace(
            "id: greet,",
            "id: greet, additional_dependencies: [codespell]",
        ),
    );
    user.pinfold(&["-C", "../second", "fetch"])
        .exits(0)
        .says("built");
    assert_eq!(user.stored().len(), 3);
    assert!(
        !project.has(
            project
                .home
                .join(".cache/pinfold/hooks")
                .join(&stored[0])
                .join("files/bin/codespell")
        )
    );

    std::fs::remove_dir_all(project.path("../second")).unwrap();
    user.pinfold(&["prune"]).exits(0);
    assert_eq!(user.stored(), stored);
    user.pinfold(&["prune", "--all"]).exits(0);
    assert!(user.stored().is_empty());
    user.run().job("greet").is("blocked");
}

#[test]
fn a_failed_download_leaves_the_hook_blocked_and_not_failed() {
    let mut user = User::new().with_index().with_uv();
    with_python_hook(&user, "", "pass");
    user.index.take();
    user.pinfold(&["fetch"])
        .exits(1)
        .says("cannot build the python environment");
    user.run()
        .job("greet")
        .is("blocked")
        .because("pinfold fetch");
}

#[test]
fn an_interpreter_is_chosen_by_its_version_and_never_downloaded() {
    let user = User::new().with_index().with_uv();
    let hook = |language, version, package| {
        format!(
            "  - {{ id: {language}, name: n, entry: 'true', language: {language}, language_version: '{version}', additional_dependencies: [{package}] }}\n"
        )
    };
    let config = |python, node| {
        format!(
            "repos:\n- repo: local\n  hooks:\n{}{}",
            hook("python", python, "codespell"),
            hook("node", node, "prettier")
        )
    };
    user.project.write(CONFIG, config("3.1", "1.2.3"));
    user.pinfold(&["fetch"])
        .exits(1)
        .says("it needs python3.1, which is not installed")
        .says("it needs Node 1.2.3");
    user.project.write(CONFIG, config("python3", "system"));
    user.pinfold(&["fetch"]).exits(0);
    user.run().exits(0).job("node").is("success");
}

#[test]
fn a_rust_hook_is_compiled() {
    let mut user = User::new();
    let toolchain = std::process::Command::new("rustc")
        .args(["--print", "sysroot"])
        .output()
        .unwrap()
        .stdout;
    let toolchain = String::from_utf8(toolchain).unwrap();
    user.search_path = format!("{0}/bin:{0}/lib:{1}", toolchain.trim(), user.search_path);
    let files = [
        (
            "Cargo.toml",
            "[package]\nname = 'tally'\nversion = '1.0.0'\nedition = '2021'\n",
        ),
        (
            "src/main.rs",
            "fn main() { println!(\"{} files\", std::env::args().count() - 1); }",
        ),
    ];
    user.publish_hook("tally", "language: rust, entry: tally", &files);
    user.project
        .configure("[install]\nrust = 'sparse+http://127.0.0.1:1/'");
    assert_has(
        &user
            .configure(&[("tally", "")])
            .pinfold(&["fetch"])
            .exits(0)
            .stderr,
        "packages from 127.0.0.1:1\n",
    );
    user.run().exits(0).job("tally").prints("1 files");
}

#[test]
fn a_job_of_pinfold_s_own_file_installs_packages() {
    let user = User::new().with_index().with_uv();
    let job = "install = { language = 'python', packages = ['ruff'] }\nrun = 'ruff --version'";
    user.project.set_job(job);
    user.run()
        .job("job")
        .is("blocked")
        .because("the python environment with ruff is not fetched");
    user.pinfold(&["fetch"]).exits(0);
    user.run().exits(0).job("job").prints("ruff 0.");
    user.project
        .set_job(&format!("{job}\nisolation = 'strict'"));
    user.pinfold(&["validate"])
        .exits(2)
        .says("no effect on a strict job");
}
