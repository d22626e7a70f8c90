//! What reaches a terminal and a pipe.

use crate::support::{Project, Terminal, assert_has, assert_lacks};

const INTERLEAVED: &str = "[jobs.bad]\nrun = 'echo one; sleep 0.3; echo two; false'\n\
                           [jobs.good]\nrun = 'sleep 0.1; echo chatter; echo more'";

fn without_styles(text: &str) -> String {
    anstream::adapter::strip_str(text).to_string()
}

#[test]
fn a_pipe_gets_plain_lines_and_a_summary() {
    let printed = Project::new(&INTERLEAVED.replace("echo one", r#"printf "\033[31mone\n""#))
        .pinfold(&["run"])
        .exits(1)
        .stdout;
    for part in [
        "[bad] one\n",
        "[good] chatter\n",
        "✗ bad   failed",
        "exited with code 1",
        "(1 success, 1 failed)",
    ] {
        assert_has(&printed, part);
    }
    assert_lacks(&printed, "\x1b");
}

#[test]
fn a_terminal_gets_a_failed_jobs_output_in_one_piece() {
    let project = Project::new(INTERLEAVED);
    let shown = without_styles(&Terminal::run(project.pinfold_command(&["run"])).exits(1));
    assert_has(&shown, "╭─ bad\n│ one\n│ two\n╰─\n");
    assert_lacks(&shown, "chatter");
    assert_has(
        shown.lines().find(|line| line.contains("✓ good")).unwrap(),
        "s",
    );
    let verbose = without_styles(&Terminal::run(project.pinfold_command(&["run", "-v"])).exits(1));
    assert_has(&verbose, "│ chatter\n│ more\n");
}

#[test]
fn a_terminal_shows_progress_while_a_job_runs() {
    let project = Project::new("");
    let (wait, grant) = project.gate();
    let mut terminal = Terminal::run(
        project
            .set_job(&format!("{grant}\nrun = '{wait}'"))
            .pinfold_command(&["run", "--trust"]),
    );
    terminal.wait_for("waiting");
    project.release();
    terminal.exits(0);
}

const HOSTILE: [&str; 6] = ["\x1b]52;", "\x07", "\x1b[2J", "\x1bP", "\u{9b}", "\u{202e}"];

fn assert_harmless(shown: &str) {
    HOSTILE
        .into_iter()
        .for_each(|sequence| assert_lacks(shown, sequence));
}

#[test]
fn colour_passes_and_other_sequences_from_a_job_do_not() {
    let script = r"printf '\033[31mred\033[0m \033]52;c;eA==\007 \033[2J \033P+q \302\233 \342\200\256 end\n'; false";
    for place in ["sandbox", "local"] {
        let project = Project::with_job(&format!("runs-on = '{place}'\nrun = '''{script}'''"));
        for (arguments, code) in [(&["run", "--trust"][..], 1), (&["logs", "last"], 0)] {
            let shown = Terminal::run(project.pinfold_command(arguments)).exits(code);
            assert_has(&shown, "\x1b[31mred");
            assert_has(&shown, " end");
            assert_harmless(&shown);
        }
    }
    let project = Project::new("");
    assert_harmless(&Terminal::run(project.pinfold_command(&["exec", "eval", script])).exits(1));
}

#[test]
fn sequences_in_a_workflow_or_in_file_names_are_neutralised_everywhere() {
    let text = r"\u001b]52;c;eA==\u0007\u001b[2J\u009b\u202e";
    let workflow = format!(
        "[jobs.\"a{text}\"]\ndescription = \"{text}\"\nrun = \"touch '{text}'; cat '/{text}'; echo 'k={text}' > $PINFOLD_OUTPUT\"\n\
         [jobs.b]\nallow.read = \"{text}\"\nrun = \"{text}\""
    );
    let project = Project::new(&workflow);
    let mut terminal = Terminal::run(project.pinfold_command(&["run"]));
    terminal.wait_for("[y/N]");
    terminal.press("\n");
    assert_harmless(&terminal.exits(3));
    for arguments in [
        &["run", "--dry-run"][..],
        &["show"],
        &["show", "--json"],
        &["logs"],
        &["undo"],
    ] {
        let shown = Terminal::run(project.pinfold_command(arguments)).exits(0);
        assert_has(&shown, "]52;c;eA==");
        assert_harmless(&shown);
    }
    project.write(
        "pinfold.toml",
        format!("\"{text}\" = 1 # {}", HOSTILE.concat()),
    );
    assert_harmless(&Terminal::run(project.pinfold_command(&["validate"])).exits(2));
}

#[test]
fn paths_in_output_are_the_users_own() {
    let project = Project::with_job("run = 'echo $PWD/file'");
    assert_eq!(
        project.run(&[]).job("job").log(),
        format!("{}\n", project.path("file").display())
    );
}
