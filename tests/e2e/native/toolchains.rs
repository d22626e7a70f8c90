//! What the user's `PATH` and toolchains open, and what they never do.

use super::launch::Grant;
use super::world::everywhere;

#[test]
fn a_directory_on_the_path_opens_itself_only() {
    everywhere(|world| {
        world.script("home/kit/bin/greet", "echo hello");
        world.file("home/kit/token", "");
        world
            .sh("../home/kit/bin/greet")
            .says(r#"allow.read = ["~/kit/bin/greet"]"#);
        world.add_to_path(&world.path("home/kit/bin"));
        world.sh("greet").prints("hello\n");
        world.refuses("open('../home/kit/token')", "EACCES");
    });
}

#[test]
fn the_path_opens_no_home_and_nothing_that_the_repository_controls() {
    everywhere(|world| {
        let closed = [
            "home/notes",
            "beside/notes",
            "home/keys/key",
            "home/.ssh/key",
            "home/.cache/pinfold/other/view",
            "projects/other/.env",
            "projects/tree/bin/.env",
        ];
        for name in closed {
            world.file(name, "");
        }
        world.link("projects/tree/tools", "../../home/keys");
        world.link("work/tools", "../home/keys");
        for entry in [
            "",
            "home",
            "home/.ssh",
            "home/.cache/pinfold/other",
            "projects",
            "projects/tree/bin",
            "projects/tree/tools",
            "work/tools",
        ] {
            world.add_to_path(&world.path(entry));
        }
        world.add_to_path("../home/keys".as_ref());
        let jobs_own = format!("{}:/usr/bin", world.path("home/keys").display());
        world.grants = vec![
            Grant::WorkTree(world.path("projects/tree")),
            Grant::Variable("PATH", jobs_own),
        ];
        for name in closed {
            world.refuses(&format!("open('../{name}')"), "EACCES");
        }
    });
}

#[test]
fn a_toolchain_is_readable_but_for_its_credentials() {
    everywhere(|world| {
        let open = [
            "home/.cargo/bin/tool",
            "home/.nvm/versions/node/v1/lib/module",
        ];
        let closed = [
            "home/.cargo/credentials.toml",
            "home/.nvm/versions/node/v1/etc/npmrc",
        ];
        world.add_to_path(&world.path("home/.cargo"));
        for name in open.iter().chain(&closed) {
            world.file(name, "text");
        }
        for name in open {
            world.allows(&format!("open('../{name}')"));
            world.refuses(&format!("open('../{name}', 'a')"), "EACCES");
        }
        for name in closed {
            let outcome = world.sh(&format!("cat ../{name}"));
            assert_eq!(outcome.says("allow.read").stdout, "");
        }
    });
}

#[test]
fn a_shim_finds_its_version_from_a_private_home() {
    everywhere(|world| {
        let shim = r#"root=${PYENV_ROOT:-$HOME/.pyenv}; exec "$root/versions/$(cat "$root/version")/tool""#;
        world.script("home/.pyenv/shims/tool", shim);
        world.script("home/.pyenv/versions/1.0/tool", "echo one");
        world.file("home/.pyenv/version", "1.0");
        world.add_to_path(&world.path("home/.pyenv/shims"));
        world.sh("tool").prints("one\n");

        world.file(
            "home/.config/mise/config.toml",
            "[env]\nTOKEN = 'secret'\n[tools]\nnode = '20'",
        );
        world
            .sh("cat ~/.config/mise/config.toml")
            .prints("[tools]\nnode = \"20\"\n");
    });
}

#[test]
fn what_a_job_leaves_in_its_home_cannot_redirect_the_next_start() {
    everywhere(|world| {
        world.file("home/.config/mise/config.toml", "[tools]\nnode = '20'");
        world.file("home/victim/config.toml", "untouched");
        let victim = world.path("home/victim");
        for plant in [
            format!("ln -sf {victim:?}/config.toml ~/.config/mise/"),
            format!("rm -r ~/.config/mise; ln -s {victim:?} ~/.config/mise"),
        ] {
            world.sh(&plant).prints("");
            world.sh("true").prints("");
            world
                .sh_outside("cat ~/victim/config.toml")
                .prints("untouched");
        }
    });
}

#[test]
fn downloads_show_read_only_to_a_job_without_network() {
    everywhere(|world| {
        world.sh("mkdir -p ~/.cargo/registry/cache/own").prints("");
        world.file("home/.cargo/registry/cache/a.crate", "crate");
        world
            .sh("cat ~/.cargo/registry/cache/a.crate")
            .prints("crate");
        let download = "mkdir -p ~/.cargo/registry/cache; echo > ~/.cargo/registry/cache/b.crate";
        world.sh(download).says("Permission denied");
        world.grants = vec![Grant::Relaxed];
        world.sh(download).prints("");
        assert!(!world.path("home/.cargo/registry/cache/b.crate").exists());
    });
}

#[test]
fn closed_settings_above_the_job_read_as_empty() {
    everywhere(|world| {
        world.file(".cargo/config.toml", "token = 'secret'");
        world.file("work/.cargo/config.toml", "own");
        let both = "cat $PWD/../.cargo/config.toml $PWD/.cargo/config.toml";
        world.sh(both).prints("own").says("allow.read");
    });
}
