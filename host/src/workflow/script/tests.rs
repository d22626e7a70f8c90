use super::*;

fn script(source: &str) -> Script {
    Script::new(Template::parse(source).unwrap())
}

fn output_of(source: &str, files: &[&str]) -> String {
    let script = script(source);
    let mut bash = std::process::Command::new("bash");
    bash.args(["-c", &script.text(1), "job", "hook arg"]);
    if script.takes_files() {
        bash.args(files);
    }
    String::from_utf8(bash.output().unwrap().stdout).unwrap()
}

#[test]
fn each_file_is_one_word_in_any_quotes() {
    for source in [
        "printf '<%s>' {files}",
        "printf '<%s>' \"{files}\"",
        "printf '<%s>' '{files}'",
        "printf '<%s>' $'{files}'",
        "printf %s \"$(printf '<%s>' {files})\"",
        "printf %s \"`printf '<%s>' {files}`\"",
        "# don't\nprintf '<%s>' {files}",
        ": <<'END'\nit's\nEND\nprintf '<%s>' {files}",
        ": <<END\nit's\nEND\nprintf '<%s>' {files}",
        ": $((1 << 2))\nprintf '<%s>' {files}",
        "f() { printf '<%s>' {files}; }; f other",
    ] {
        assert_eq!(
            output_of(source, &["a  b", "$(echo x)*'\""]),
            "<a  b><$(echo x)*'\">",
            "{source}"
        );
    }
}

#[test]
fn the_hooks_arguments_stay_apart_from_files() {
    let source = "printf '<%s>' $# \"$1\" {args} {files}";
    assert_eq!(output_of(source, &["f"]), "<1><hook arg><hook arg><f>");
}

#[test]
fn what_only_looks_like_a_placeholder_stays() {
    for source in [
        "echo ${files}",
        "echo \\{files}",
        "# {files}",
        "cat <<'E'\n{files}\nE",
    ] {
        assert_eq!(script(source).text(0), source);
    }
    assert_eq!(output_of("cat <<E\n'{files}'\nE", &["a", "b"]), "'a b'\n");
}

proptest::proptest! {
    #[test]
    fn a_script_without_placeholders_is_unchanged(source in "[a é\n'\"`$()}<#\\\\-]{0,40}") {
        assert_eq!(script(&source).text(0), source);
    }
}

/// What bash prints when `inputs.v` is `value`.
fn output_with(source: &str, value: &str) -> anyhow::Result<String> {
    let (script, mut contexts) = (
        script(&source.replace('V', "${{ inputs.v }}")),
        Contexts::default(),
    );
    contexts.insert("inputs", "v", value);
    let mut bash = std::process::Command::new("bash");
    bash.args(["-c", &script.text(0), "job"])
        .args(script.values(&mut contexts)?);
    Ok(String::from_utf8(bash.output()?.stdout)?)
}

proptest::proptest! {
    #![proptest_config(proptest::prelude::ProptestConfig::with_cases(20))]

    #[test]
    fn a_value_stays_data_in_any_quotes(value in "(\\$\\(echo x\\)|`echo y`|\nE\n|\\{files\\}|a\\[\\$\\(echo z\\)\\]|[ *'\";\\\\]){0,8}") {
        for (source, expected) in [
            ("printf '<%s>' V \"V\" 'V' $'V'", "<V><V><V><V>"),
            ("printf %s \"$(printf '<%s>' V 'V')\" \"`printf '<%s>' V`\"", "<V><V><V>"),
            ("# V\nprintf '<%s>' ${unset:-V} \"$V\" $#", "<V><$V><0>"),
            ("cat <<E\n'V'\nE", "'V'\n"),
            ("cat <<-'E'; echo b\n\t$a `a` \\ V\n\tE\necho c", "$a `a` \\ V\nb\nc\n"),
            ("printf '<%s>' \"$(case a in a) printf '(%s)' V;; (b) ;; esac)\" V", "<(V)><V>"),
            ("cat <<\"E O\"\nV\nE O\nprintf '<%s>' V", "V\n<V>"),
            ("printf '<%s>' \"a; let V\" 'x[V]=' \"${unset:-it's V'}\" ${unset:-#} V", "<a; let V><x[V]=><it's V'><#><V>"),
            ("x=aV; printf '<%s>' \"${x#aV}\" \"${x%'V'}\"", "<><a>"),
            ("[[ V == V ]] && [ 1 -eq 1 ] && echo [V]", "[V]\n"),
        ] {
            assert_eq!(output_with(source, &value).unwrap(), expected.replace('V', &value), "{source}");
        }
    }
}

#[test]
fn where_bash_would_evaluate_a_value_it_must_be_a_whole_number() {
    for source in [
        "echo $((V + 1))",
        "echo \"$(( (V) + 1 ))\"",
        "((x = 1 + V)); echo $x",
        "[[ V -eq 1 ]] && echo 2",
        "[[ 0 -lt \"V\" ]] && echo 2",
        "a=(1 2); echo \"${a[V]}\"",
        "a=12; echo ${a:V}",
        "echo $[V + 1]",
        "if true; then x[V]=2; fi; echo ${x[1]}",
        "x+=([V]=2); echo ${x[1]}",
        "x=(1 2); echo ${x[${#x[@]}-V]}",
        "x=(12) y=a; echo ${x[0]:${#y}:V}",
        "[[ a == b || ( V -eq 1 ) ]] && echo 2",
        "for i in 1; do let x=$(echo 1)+V; done; echo $x",
        "let x=V+1; echo $x",
        "declare -i x=V+1; echo $x",
    ] {
        assert_eq!(output_with(source, "1").unwrap(), "2\n", "{source}");
        let error = output_with(source, "a[$(echo 1)]").unwrap_err();
        assert!(error.to_string().contains("whole number"), "{source}");
    }
}
