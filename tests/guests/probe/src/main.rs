//! A guest that tries what its arguments say, and reports WASI's answer.

#[cfg(target_env = "p2")]
mod http;
#[cfg(target_env = "p2")]
mod sockets;

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{self, Read, Write};
use std::time::Duration;
use std::{env, process};

const MEBIBYTE: usize = 1 << 20;

fn number(text: &str) -> usize {
    text.parse().expect("a number")
}

fn fill(file: &mut impl Write, mebibytes: &str) -> io::Result<()> {
    let block = b"123456789abcdef\n".repeat(MEBIBYTE / 16);
    (0..number(mebibytes)).try_for_each(|_| file.write_all(&block))
}

fn attempt(arguments: &[&str]) -> io::Result<()> {
    match *arguments {
        ["echo", ref words @ ..] => println!("{words:?}"),
        ["variables"] => env::vars().for_each(|(name, value)| println!("{name}={value}")),
        ["read", path] => io::stdout().write_all(&fs::read(path)?)?,
        ["read-named", variable] => attempt(&["read", &env::var(variable).unwrap_or_default()])?,
        ["input"] => attempt(&["read-named", "PINFOLD_INPUT"])?,
        ["write", path, text] => fs::write(path, text)?,
        ["write-named", variable, text] => fs::write(env::var(variable).unwrap_or_default(), text)?,
        ["rewrite", path, text] => {
            fs::write("new.tmp", text)?;
            fs::rename("new.tmp", path)?;
        }
        ["copy-input"] => {
            let mut bytes = Vec::new();
            io::stdin().read_to_end(&mut bytes)?;
            io::stdout().write_all(&bytes)?;
        }
        ["exit", code] => process::exit(number(code) as i32),
        ["abort"] => process::abort(),
        ["spin"] => loop {
            black_box(());
        },
        ["sleep"] => std::thread::sleep(Duration::from_secs(3600)),
        ["allocate", mebibytes] => drop(black_box(vec![1_u8; number(mebibytes) * MEBIBYTE])),
        ["print", mebibytes] => fill(&mut io::stdout(), mebibytes)?,
        ["fill", path, mebibytes] => fill(&mut File::create(path)?, mebibytes)?,
        ["fill-deleted", mebibytes] => {
            let mut file = File::create("deleted")?;
            fs::remove_file("deleted")?;
            fill(&mut file, mebibytes)?;
            attempt(&["sleep"])?;
        }
        // Some builds of the standard library have a smaller table of their own.
        #[cfg(target_env = "p2")]
        ["hold-open", path, count] => {
            use wasip2::filesystem::preopens::get_directories;
            use wasip2::filesystem::types::{DescriptorFlags, OpenFlags, PathFlags};
            let directories = get_directories();
            let (root, _) = directories.iter().find(|(_, name)| name == "/").unwrap();
            let open = |_| {
                root.open_at(
                    PathFlags::empty(),
                    path,
                    OpenFlags::empty(),
                    DescriptorFlags::READ,
                )
            };
            let files: Result<Vec<_>, _> = (0..number(count)).map(open).collect();
            println!(
                "{} open",
                files.map_err(|code| io::Error::other(code.name()))?.len()
            );
        }
        #[cfg(not(target_env = "p2"))]
        ["hold-open", path, count] => {
            let files: io::Result<Vec<_>> = (0..number(count)).map(|_| File::open(path)).collect();
            println!("{} open", files?.len());
        }
        #[cfg(target_env = "p2")]
        ["connect", host, port] => sockets::print_greeting(host, number(port) as u16)?,
        #[cfg(target_env = "p2")]
        ["fetch", url] => http::print_page(url)?,
        _ => panic!("unknown arguments: {arguments:?}"),
    }
    Ok(())
}

fn main() {
    let arguments: Vec<_> = env::args().skip(1).collect();
    if let Err(error) = attempt(&arguments.iter().map(String::as_str).collect::<Vec<_>>()) {
        eprintln!("refused: {:?}: {error}", error.kind());
        process::exit(1);
    }
}
