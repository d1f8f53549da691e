"""Embeddings through the socket, beside ONNX Runtime and llama.cpp."""
