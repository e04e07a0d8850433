from experiments import calibrate


def test_a_check_after_a_fit_takes_no_fitted_case(tmp_path, monkeypatch):
    ran, file = [], tmp_path / "cases.jsonl"
    monkeypatch.setattr(calibrate, "read_photos", lambda *_: [])
    monkeypatch.setattr(calibrate, "run_case", lambda _, number: ran.append(number) or {"gain": number})
    file.write_text('{"gain": 0}\n')  # as a release wrote it
    gains = [
        [row["gain"] for row in calibrate.collect(tmp_path, file, 2, check)] for check in (False, True) * 2
    ]
    assert gains == [[0, 1], [10**6, 10**6 + 1]] * 2 and ran == [1, 10**6, 10**6 + 1]
