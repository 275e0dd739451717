"""The paper's references and comparisons, on mocks or on a user's suite."""
