"""The deep decoder, after DiNovo's MirrorNovo and GCNovo. It needs PyTorch, from the extra `deep`."""
