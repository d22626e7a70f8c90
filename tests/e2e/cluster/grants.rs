//! A worker grants no more than its own settings allow, and shows no job its database.

use super::{Cluster, Worker};
use crate::support::{PASSWORD, Project, Started, assert_has, assert_lacks};

#[test]
fn a_local_job_needs_both_the_submitter_s_trust_and_the_worker_s_leave() {
    let cluster = Cluster::new("jobs.job = { runs-on = 'local', run = 'echo native > made' }");
    let strict = cluster.worker(&[]);
    cluster
        .run(&["--trust"])
        .exits(3)
        .job("job")
        .is("blocked")
        .because("add local = true");
    drop(strict);
    let _worker = cluster.worker_with("worker.allow.local = true", &[]);
    cluster
        .run(&[])
        .exits(3)
        .job("job")
        .is("blocked")
        .because("needs trust");
    assert!(!cluster.project.has("made"));
    cluster.run(&["--trust"]).exits(0);
    assert_eq!(cluster.project.read("made"), "native\n");
}

#[test]
fn each_grant_is_capped_by_the_worker() {
    let cluster = Cluster::new("");
    let path = cluster.project.elsewhere.display();
    let asks = [
        (
            "isolation = 'relaxed'".to_owned(),
            "relaxed = true".to_owned(),
        ),
        (
            format!("allow.read = ['{path}']"),
            format!("read = [\"{path}\"]"),
        ),
        (
            format!("allow.write = ['{path}']"),
            format!("write = [\"{path}\"]"),
        ),
        (
            "allow.net = ['example.org:443']".to_owned(),
            "net = [\"example.org:443\"]".to_owned(),
        ),
        (
            "allow.env = ['COLOUR']".to_owned(),
            "env = [\"COLOUR\"]".to_owned(),
        ),
        (
            "limits.memory = '16GiB'".to_owned(),
            "limits.memory = \"16GiB\"".to_owned(),
        ),
    ];
    let jobs = asks
        .iter()
        .zip(0..)
        .map(|((ask, _), number)| format!("[jobs.j{number}]\nrun = 'true'\n{ask}\n"));
    cluster
        .project
        .write("pinfold.toml", jobs.collect::<String>());
    let strict = cluster.worker(&[]);
    for (job, (_, line)) in cluster.run(&["--trust"]).exits(3).jobs().zip(&asks) {
        job.is("blocked").because(line);
    }
    drop(strict);
    let lines = asks.map(|(_, line)| line).join("\n");
    let _worker = cluster.worker_with(&format!("[worker.allow]\n{lines}"), &[]);
    cluster.run(&["--trust"]).exits(0);
}

#[test]
fn a_secret_is_the_worker_s_own_and_never_reaches_the_database() {
    let cluster = Cluster::new("jobs.job = { secrets = ['KEY'], run = 'echo $KEY ${#KEY}' }");
    cluster
        .project
        .set_secret(&["KEY"], "of the submitter")
        .exits(0);
    let strict = cluster.worker(&[]);
    strict
        .machine
        .set_secret(&["KEY", "--global"], "of-the-worker")
        .exits(0);
    cluster
        .run(&["--trust"])
        .job("job")
        .is("blocked")
        .because("secrets = [\"KEY\"]");
    drop(strict.process);
    strict.machine.configure("worker.allow.secrets = ['KEY']");
    let _worker = Worker::start(strict.machine, &cluster.database.url, &[]);
    cluster
        .run(&["--trust"])
        .exits(0)
        .job("job")
        .prints("*** 13");
    let stored = "SELECT encode(bytes, 'escape') FROM pinfold.blobs UNION SELECT encode(bytes, 'escape') FROM pinfold.logs UNION SELECT body FROM pinfold.jobs";
    let stored = cluster.database.query(stored);
    assert_has(&stored, "*** 13");
    assert_lacks(&stored, "of-the-worker");
    assert_lacks(&stored, "of the submitter");
}

#[test]
fn a_secret_in_a_namespace_is_offered_by_its_full_name() {
    let cluster = Cluster::new(
        "jobs.job = { secrets = ['KEY'], target.namespace = 'live', run = 'echo ${#KEY}' }",
    );
    let worker = cluster.worker_with("worker.allow.secrets = ['live/KEY']", &[]);
    (worker
        .machine
        .set_secret(&["KEY", "--namespace=live", "--global"], "of-the-worker"))
    .exits(0);
    cluster.run(&["--trust"]).exits(0).job("job").prints("13");
}

#[test]
fn not_even_a_local_job_finds_the_database_s_address_or_password() {
    let (cluster, machine) = (Cluster::new(""), Project::outside_git(""));
    machine.configure("worker.allow.local = true");
    let url = cluster.database.url.replace(&format!(":{PASSWORD}"), "");
    let mut command = machine.pinfold_command(&["worker", &format!("--database={url}")]);
    let mut worker = Started::new(
        command
            .env("PGPASSWORD", PASSWORD)
            .env("DATABASE_URL", &cluster.database.url)
            .env("COLOUR", "teal"),
    );
    worker.wait_for_output("is ready");
    let script = format!(
        "env; cat /proc/{0}/cmdline /proc/{0}/environ | tr \"\\0\" \" \"",
        worker.pid()
    );
    cluster
        .project
        .set_job(&format!("runs-on = 'local'\nrun = '{script}'"));
    let log = cluster
        .run(&["--trust"])
        .job("job")
        .prints("COLOUR=teal")
        .prints("worker --database=-")
        .log();
    assert_lacks(&log, PASSWORD);
    assert_lacks(&log, &format!(":{}/", cluster.database.port));
}

#[test]
fn a_hook_that_names_a_file_of_git_s_is_not_submitted() {
    let cluster = Cluster::new("jobs.job = { on = 'commit-msg', run = 'cat $1' }");
    let arguments = [
        "run",
        "commit-msg",
        "--database",
        &cluster.database.url,
        "--",
        "pinfold.toml",
    ];
    assert_has(
        &cluster.project.pinfold(&arguments).exits(2).stderr,
        "only where git is",
    );
}

#[test]
fn a_job_that_stays_with_the_leader_makes_no_directory_there() {
    let cluster = Cluster::new("");
    let outside = tempfile::tempdir().unwrap();
    let wanted = outside.path().join("made");
    let workflow = format!(
        "jobs.job = {{ allow.write = [{wanted:?}], steps = [{{ uses = 'builtin:gate', with = {{ decision = 'true', routes.true = 'continue' }} }}] }}"
    );
    cluster.project.write("pinfold.toml", workflow);
    let _worker = cluster.worker(&[]);
    cluster.run(&["--trust"]).exits(0);
    assert!(!wanted.exists());
}
