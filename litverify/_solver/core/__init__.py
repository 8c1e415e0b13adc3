"""The paper's scheme alone, compiled: its noise, Φ and H as tables, its assumptions and its step."""
