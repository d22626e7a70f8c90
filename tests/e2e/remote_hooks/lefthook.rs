use super::User;

#[test]
fn a_remote_s_commands_and_scripts_run_from_its_pinned_commit() {
    let user = User::new();
    let files = [
        (
            "lint/shared.yml",
            "extends: [more.yml]\npre-commit:\n  commands:\n    list: { run: 'echo shared {staged_files}' }\n    own: { run: echo remote }\n",
        ),
        (
            "lint/more.yml",
            "pre-commit:\n  scripts:\n    check.sh: { runner: bash }\n",
        ),
        (".lefthook/pre-commit/check.sh", "echo from the script"),
    ];
    let first = user.publish("shared", &files);
    let remotes = format!(
        "remotes: [{{ git_url: {}, ref: v1, configs: [lint/shared.yml] }}]\n",
        user.repository("shared").display()
    );
    user.project
        .write(
            "lefthook.yml",
            remotes + "pre-commit:\n  commands:\n    here: { run: 'true' }\n",
        )
        .write(
            "lefthook-local.yml",
            "pre-commit:\n  commands:\n    own: { run: echo local }\n",
        )
        .commit_all()
        .stage("a.txt", "");
    user.pinfold(&["hook", "pre-commit"])
        .exits(0)
        .says("is not fetched")
        .says("pinfold fetch");
    user.pinfold(&["fetch"]).exits(0);
    let report = user
        .pinfold(&["run", "pre-commit", "--json"])
        .exits(0)
        .report();
    report.job("list").prints("shared a.txt");
    report.job("check.sh").prints("from the script");
    report.job("own").prints("local");

    user.publish("shared", &[("lint/more.yml", "extends: [../../../ready]")]);
    user.pinfold(&["fetch"])
        .exits(1)
        .says(&format!("it was {first}"));
    user.pinfold(&["fetch", "--update"])
        .exits(2)
        .says("cannot read lint/../../../ready");
}
