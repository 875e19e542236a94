"""The widgets' decisions. They import no Qt: a `Desktop` gives them threads and dialogs."""
