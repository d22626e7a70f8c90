//! Memory, processes and disk, each summed over the job.

use super::launch::Grant;
use super::world::everywhere;

#[test]
fn memory_is_summed_over_processes() {
    let hold = |children: u32, seconds: f32| {
        format!(
            "import time
for _ in range({children}):
    if os.fork() == 0: held = b'x' * (24 << 20); time.sleep(20); os._exit(0)
time.sleep({seconds})"
        )
    };
    everywhere(|world| {
        world.grants = vec![Grant::Memory("64MiB")];
        world.allows(&hold(1, 0.3));
        let stopped = world.probe(&hold(3, 20.0));
        assert_eq!(stopped.says("memory limit of 64MiB").code, Some(1));
    });
}

#[test]
fn reserved_and_shared_memory_do_not_count_against_a_job() {
    let code = "import mmap, time
reserved = mmap.mmap(-1, 1 << 40, mmap.MAP_PRIVATE, 0); shared = b'x' * (30 << 20)
for _ in range(3): os.fork() or (time.sleep(20), os._exit(0))
time.sleep(0.3)";
    everywhere(|world| {
        world.grants = vec![Grant::Memory("64MiB")];
        world.allows(code);
    });
}

#[test]
fn files_without_a_name_count() {
    let hold = |open: &str, files: u32, seconds: f32| {
        format!(
            "import time
for _ in range({files}): os.write({open}, bytes(4 << 20))
time.sleep({seconds})"
        )
    };
    let (in_memory, on_disk) = (
        "os.memfd_create('m')",
        "os.open('.', os.O_TMPFILE | os.O_RDWR)",
    );
    everywhere(|world| {
        world.grants = vec![Grant::Memory("48MiB"), Grant::Disk("6MiB")];
        world.allows(&hold(in_memory, 2, 0.3));
        world
            .probe(&hold(in_memory, 13, 20.0))
            .says("memory limit of 48MiB");
        world.allows(&hold(on_disk, 1, 0.3));
        // Where the scratch directory is itself in memory, it is that limit which stops it.
        world.probe(&hold(on_disk, 13, 20.0)).says("it reached its");
        world
            .probe("open('large', 'wb').write(bytes(7 << 20))")
            .says("disk limit of 6MiB");
        assert!(world.path("work/large").metadata().unwrap().len() <= 6 << 20);
    });
}

#[test]
fn processes_are_counted_even_when_detached() {
    everywhere(|world| {
        world.grants = vec![Grant::Processes(6)];
        world
            .sh("sleep 0.2 & sleep 0.2 & sleep 0.2 & wait")
            .prints("");
        let stopped = world.sh("for n in 1 2 3 4 5 6; do (setsid sleep 20 &); done; sleep 20");
        assert_eq!(stopped.says("more than 6 processes").code, Some(1));
    });
}

#[test]
fn threads_are_counted() {
    let start = |threads: u32, seconds: f32| {
        format!(
            "import _thread, time; _thread.stack_size(1 << 16)
for _ in range({threads}): _thread.start_new_thread(time.sleep, (20,))
time.sleep({seconds})"
        )
    };
    everywhere(|world| {
        world.grants = vec![Grant::Processes(6)];
        world.allows(&start(50, 0.1));
        world
            .probe(&start(1030, 20.0))
            .says("more than 1024 threads");
    });
}
