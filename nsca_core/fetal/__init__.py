"""From separated sources to the fetal ECG and its beats."""
