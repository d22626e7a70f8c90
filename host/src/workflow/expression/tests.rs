use serde_json::json;

use super::*;

fn contexts() -> Contexts {
    let mut contexts = Contexts::default();
    contexts.set(
        "inputs",
        json!({ "n": 10, "list": ["a", 2], "table": { "a b": "${{ inputs.n }}" }, "no": "false" }),
    );
    contexts.set("needs", json!({ "a-b": { "status": "success", "outputs": { "x": "9" } }, "gone": { "status": "skipped", "outputs": {} } }));
    contexts
}

fn filled(text: &str) -> anyhow::Result<String> {
    contexts().text(&Template::parse(text).unwrap())
}

#[test]
fn each_condition_holds_and_its_negation_does_not() {
    for condition in [
        "true || false && false",
        "!(false || (true && (false)))",
        "needs.a-b.outputs.x < inputs.n",
        "'1.10' == 1.1 && '1e3' > 999 && -1 < 0",
        "'9007199254740993' != '9007199254740992'",
        "'9a' > '10a' && 'inf' != 'infinity'",
        "true == 'true' && null == '' && inputs.missing.deeper == null",
        "!inputs.no && !0 && !'' && inputs.list",
        "contains(inputs.list, '2') && !contains(inputs.list, '\"')",
        "contains('it''s', \"'\") && contains(inputs.table, 'a b')",
        "startsWith('abc', 'ab') && endsWith('abc', 'bc') && !endsWith('abc', 'ab')",
        "inputs['list'][0] == 'a' && inputs.list.1 >= 2 && 1 <= 1",
    ] {
        let holds = |text: &str| {
            contexts()
                .holds(&Expression::of_condition(text).unwrap())
                .unwrap()
        };
        assert!(holds(condition), "{condition}");
        assert!(
            !holds(&format!(" ${{{{ !({condition}) }}}}\n")),
            "{condition}"
        );
    }
}

#[test]
fn values_are_filled_in_once_and_never_read_again() {
    let text =
        "${{ inputs.table['a b'] }} ${{ '}}' }} ${{ inputs.none || inputs.list }} ${{ 1 && 'b' }}";
    assert_eq!(filled(text).unwrap(), "${{ inputs.n }} }} [\"a\",2] b");
}

#[test]
fn a_missing_output_is_an_error_only_where_its_job_succeeded() {
    assert!(
        filled("${{ needs.a-b.outputs.y }}")
            .unwrap_err()
            .to_string()
            .contains("no output `y` (it gave x)")
    );
    assert_eq!(
        filled("<${{ needs.a-b.outputs.y || '' }}${{ needs.gone.outputs.y }}>").unwrap(),
        "<>"
    );
}

#[test]
fn an_error_points_at_its_cause() {
    for (text, culprit, message) in [
        ("a.b = 1", "=", "expected an operator"),
        ("a and b", "and", "expected an operator"),
        ("1 < 2 <= 3", "<=", "chained"),
        ("a == 'x", "'", "never closed"),
        ("startswith(a, b)", "startswith", "no function"),
        ("(a", "a", "ends too early"),
        ("a == 1.2.3", "1.2.3", "not a number"),
        ("${{ a }} == 1", " == 1", "one expression"),
    ] {
        let error = Expression::of_condition(text).unwrap_err();
        assert_eq!(&text[error.span], culprit, "{text}");
        assert!(error.message.contains(message), "{text}: {}", error.message);
    }
}

#[test]
fn nesting_is_limited_and_length_is_not() {
    for opening in ["(", "!", "a[", "contains("] {
        let error = Expression::of_condition(&opening.repeat(100_000)).unwrap_err();
        assert!(error.message.contains("more than 64 deep"), "{opening}");
    }
    assert!(
        contexts()
            .holds(&Expression::of_condition(&("false || ".repeat(100_000) + "true")).unwrap())
            .unwrap()
    );
}

#[test]
fn what_is_filled_in_is_bounded() {
    let mut contexts = Contexts::default();
    contexts.set("inputs", "x".repeat(1 << 20));
    let error = contexts
        .text(&Template::parse(&"${{ inputs }}".repeat(100)).unwrap())
        .unwrap_err();
    assert!(error.to_string().contains("more than 32MiB"));
    let compared =
        |times| Expression::of_condition(&("inputs == 1 || ".repeat(times) + "true")).unwrap();
    assert!(contexts.clone().afresh().holds(&compared(3)).unwrap());
    assert!(contexts.afresh().holds(&compared(3000)).is_err());
}

proptest::proptest! {
    #[test]
    fn any_text_gives_a_value_or_a_span_within_it(text in "(\\$\\{\\{|\\}\\}|inputs|contains|&&|\\|\\||==|[ é'\"().,!<1\\[\\]-]){0,12}") {
        match Template::parse(&text) {
            Ok(template) => assert!(contexts().text(&template).is_ok()),
            Err(error) => assert!(text.get(error.span).is_some()),
        }
        if let Err(error) = Expression::of_condition(&text) {
            assert!(text.get(error.span).is_some());
        }
    }
}
