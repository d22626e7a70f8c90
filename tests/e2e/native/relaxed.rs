//! A relaxed job works in place, but leaves git's hooks and config as they were.

use super::launch::Grant;
use super::world::{World, in_a_repository};

fn git_files(world: &World) -> String {
    world
        .sh_outside("cd .git; stat -c \"%A %n\" hooks/*; ls; cat config hooks/pre-commit")
        .stdout
}

#[test]
fn hooks_and_config_are_unwritable_or_else_restored_and_the_job_fails() {
    in_a_repository(|world| {
        world.script("work/.git/hooks/pre-commit", "true");
        world.grants = vec![Grant::Relaxed];
        world
            .sh("echo text > a; git add a; git diff --cached --name-only")
            .prints("a\n");
        let before = git_files(world);
        for script in [
            "echo x > .git/hooks/post-commit",
            "echo x >> .git/hooks/pre-commit",
            "echo '[alias]' >> .git/config",
            "rm -r .git/hooks && ln -s .. .git/hooks",
            "echo x > .git/hooks/post-commit && chmod 500 .git/hooks",
            "echo /tmp > .git/commondir",
        ] {
            let by_guest = world.sh(script);
            assert_eq!(by_guest.says("went back as they were").code, Some(1));
            let by_tool = world.sh(&format!("/bin/sh -c \"{script}\""));
            let is_mounted_over = world.has_namespaces() && !script.contains("commondir");
            assert_ne!(
                by_tool
                    .says(if is_mounted_over {
                        "Read-only file system"
                    } else {
                        "went back as they were"
                    })
                    .code,
                Some(0)
            );
            assert_eq!(git_files(world), before, "{script}");
        }
    });
}

#[test]
fn what_is_displaced_is_kept_and_a_swapped_git_directory_is_not_written_through() {
    in_a_repository(|world| {
        world.grants = vec![Grant::Relaxed];
        let outcome = world.sh("echo '# mine' >> .git/config");
        let rescue = outcome.stderr.trim().rsplit(' ').next().unwrap();
        world
            .sh_outside(&format!("tail -qn1 {rescue}/*/config"))
            .prints("# mine\n");
        world.file("home/.ssh/config", "untouched");
        world
            .sh("mv .git moved; ln -s ../home/.ssh .git")
            .says("with a link");
        world.sh_outside("cat ~/.ssh/config").prints("untouched");
    });
}
