from leafward.columns import aligned


def test_wide_letters_and_control_characters_keep_the_columns_straight():
    rows = [("node", "MB"), ("東京", "1.5"), ("a\nb", "10.0"), ("(a remark that is long)",)]
    assert aligned(rows, right=[1]).split("\n") == [
        "node    MB",
        "東京   1.5",
        "a\\nb  10.0",
        "(a remark that is long)",
    ]
