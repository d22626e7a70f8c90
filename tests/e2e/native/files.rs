//! Which files a tool can read, write and change the metadata of.

use std::fs;
use std::os::unix::fs::MetadataExt;

use super::launch::Grant;
use super::world::{Outcome, everywhere};

#[test]
fn a_private_file_is_read_only_with_the_grant_that_the_denial_names() {
    everywhere(|world| {
        let notes = world.file("home/notes", "private");
        let read = format!("assert open({notes:?}).read() == 'private'");
        (world.refuses(&read, "EACCES")).says(r#"allow.read = ["~/notes"]"#);
        world.refuses("os.listdir('../home')", "EACCES");
        world.link("work/shortcut", &notes);
        world.refuses("open('shortcut')", "EACCES");
        world.refuses("os.link('../home/notes', 'hard')", "EXDEV");

        world.grants = vec![Grant::Read(notes)];
        world.allows(&read);
        world.sh("cat ~/notes").prints("private");
    });
}

#[test]
fn a_readable_directory_is_written_only_with_a_grant() {
    let writes = [
        "open('../home/shared/file', 'a')",
        "os.truncate('../home/shared/file', 0)",
        "os.open('../home/shared/file', os.O_RDONLY | os.O_TRUNC)",
        "open('../home/shared/new', 'w')",
        "os.unlink('../home/shared/new')",
        "os.mkdir('../home/shared/d'); os.rmdir('../home/shared/d')",
    ];
    everywhere(|world| {
        world.file("home/shared/file", "text");
        world.grants = vec![Grant::Read(world.path("home/shared"))];
        let refused = writes.map(|write| world.refuses(write, "EACCES"));
        refused[0].says(r#"allow.write = ["~/shared/file"]"#);
        refused[3].says(r#"allow.write = ["~/shared"]"#);
        world.grants = vec![Grant::Write(world.path("home/shared"))];
        world.allows(&writes.join("\n"));
    });
}

#[test]
fn metadata_changes_only_in_the_writable_area() {
    let changes = [
        "os.chmod(path, 0o600)",
        "os.fchmod(os.open(path, os.O_RDONLY), 0o640)",
        "os.chmod(path, 0o600, dir_fd=os.open('.', os.O_RDONLY))",
        "os.chmod('/proc/self/fd/%d' % os.open(path, os.O_PATH), 0o640)",
        "os.chown(path, -1, os.getgid())",
        "os.lchown(path, -1, os.getgid())",
        "os.fchown(os.open(path, os.O_RDONLY), -1, os.getgid())",
        "os.utime(path)",
        "os.utime(os.open(path, os.O_RDONLY), (1, 2))",
        "os.utime(path, ns=(3, 4_000_000_005))",
    ];
    everywhere(|world| {
        let outside = world.file("home/file", "");
        world.grants = vec![Grant::Read(outside.clone())];
        for change in changes {
            let refused = world.refuses(&format!("path = {outside:?}; {change}"), "EPERM");
            refused.says("the mode, owner or times of ~/file");
        }
        world.link("work/shortcut", &outside);
        world.refuses("os.chmod('shortcut', 0o644)", "EPERM");
        let before = fs::metadata(&outside).unwrap().mtime();
        world.allows("os.utime('shortcut', (7, 7), follow_symlinks=False)");
        assert_eq!(fs::metadata(&outside).unwrap().mtime(), before);

        let inside = world.file("work/file", "");
        world.allows(&format!("path = 'file'\n{}", changes.join("\n")));
        let changed = fs::metadata(inside).unwrap();
        assert_eq!(
            (
                changed.mode() & 0o7777,
                changed.mtime(),
                changed.mtime_nsec()
            ),
            (0o640, 4, 5)
        );
    });
}

#[test]
fn swapping_a_link_during_a_change_does_not_carry_it_outside() {
    let race = "
if (swapper := os.fork()) == 0:
    while True:
        for target in ['inside', '../home/outside']:
            os.symlink(target, 'next'); os.rename('next', 'link')
seen = {True: 0, False: 0}
while min(seen.values()) < 200:
    try: os.chmod('link', 0o600); seen[True] += 1
    except PermissionError: seen[False] += 1
    except FileNotFoundError: pass
os.kill(swapper, 9)";
    everywhere(|world| {
        world.file("work/inside", "");
        let outside = world.file("home/outside", "");
        let before = fs::metadata(&outside).unwrap().mode();
        world.allows(race);
        assert_eq!(fs::metadata(&outside).unwrap().mode(), before);
    });
}

#[test]
fn attributes_flags_and_watches_do_not_reach_past_landlock() {
    everywhere(|world| {
        world.grants = vec![Grant::Read(world.file("home/file", ""))];
        world.refuses("os.listxattr('../home')", "ENOTSUP");
        let set = "os.setxattr('../home/file', 'system.posix_acl_access', b'')";
        world.refuses(set, "ENOTSUP");
        let flags = "f = open('../home/file'); flags = fcntl.ioctl(f, 0x80086601, bytes(8))";
        world.allows(flags);
        world.refuses(
            &format!("{flags}; fcntl.ioctl(f, 0x40086602, flags)"),
            "ENOTTY",
        );
        world.refuses("os.open('../home/file', 3)", "EACCES");

        let watch =
            |path| format!("check(libc.inotify_add_watch(libc.inotify_init(), b'{path}', 256))");
        world.refuses(&watch("../home"), "EACCES");
        match world
            .variables
            .iter()
            .any(|(_, value)| value.contains("pidfd_getfd"))
        {
            true => drop(world.refuses(&watch("."), "ENOSYS")),
            false => world.allows(&watch(".")),
        }
    });
}

#[test]
fn no_set_id_program_is_left_behind() {
    everywhere(|world| {
        world.allows("os.open('plain', os.O_CREAT, 0o755)");
        world.refuses("os.open('made', os.O_CREAT, 0o4755)", "EPERM");
        world.refuses("os.mknod('node', 0o102755)", "EPERM");
        world
            .sh("chmod 6750 plain; stat -c %a plain")
            .prints("750\n");
    });
}

#[test]
fn the_home_is_private_and_lasts_while_the_environment_stays_out() {
    everywhere(|world| {
        world.variables.push(("TOKEN", "secret".to_owned()));
        world
            .sh("echo kept > ~/cache; echo ${TOKEN-none}")
            .prints("none\n");
        world.sh("cat ~/cache").prints("kept\n");
        assert!(!world.path("home/cache").exists());
    });
}

#[test]
fn no_grant_opens_the_home_whole_or_pinfolds_own_files() {
    everywhere(|world| {
        world.file("home/.config/pinfold/config.toml", "");
        world.refuses("open('../home/.config/pinfold/config.toml')", "EACCES");
        for grant in [
            Grant::Read(world.path("home")),
            Grant::Read(world.path("home/.config")),
            Grant::Write(world.path("home/.config")),
        ] {
            world.grants = vec![grant];
            let outcome = world.sh("echo ran");
            assert_eq!(
                outcome
                    .says("would open the home directory or pinfold's own files")
                    .stdout,
                ""
            );
        }
    });
}

#[test]
fn inherited_descriptors_are_closed() {
    everywhere(|world| {
        world.file("home/notes", "private");
        let confined = world.confined(&["sh", "-c", "cat; cat <&7"]);
        let holding = "exec \"$@\" 7<../home/notes <<END\ngiven\nEND";
        let mut command = world.command(&["sh", "-c", holding, "sh"]);
        let outcome = Outcome::of(
            command
                .arg(confined.get_program())
                .args(confined.get_args()),
        );
        assert_eq!(outcome.says("Bad file descriptor").stdout, "given\n");
        world.allows("assert sorted(os.listdir('/proc/self/fd')) == list('0123')");
    });
}

#[test]
fn other_programs_shared_memory_is_out_of_sight() {
    everywhere(|world| {
        let theirs = tempfile::NamedTempFile::new_in("/dev/shm").unwrap();
        world.own(theirs.path());
        let path = theirs.path();
        world.refuses(&format!("open({path:?})"), "ENOENT");
        world.refuses(
            &format!("open('/dev/shm/../shm/' + {:?})", path.file_name().unwrap()),
            "EACCES",
        );
        world
            .sh(&format!("echo own > {path:?}; cat {path:?}"))
            .prints("own\n");
        assert_eq!(fs::read(path).unwrap(), b"");

        world.file("home/notes", "private");
        let planted = "ln -s $PWD/../home/notes $TMPDIR/.shm-link; cat /dev/shm/link";
        world.sh(planted).says("Too many levels of symbolic links");
    });
}
