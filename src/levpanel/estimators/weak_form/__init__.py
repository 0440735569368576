"""The paper's estimator, and the tests that go with it."""
