//! Keys, certificates and signers.
