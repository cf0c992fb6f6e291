"""Agents as processes of their own, which talk to their neighbours over MQTT."""
