package api

// Trust carries what the mesh's CA vouches for. The receiver checks it, and
// takes only Barred on the sender's word.
type Trust struct {
	// Revoked are the CA's notices that revoke keys. Both ends send them.
	Revoked [][]byte `json:"revoked,omitempty"`
	// Chain is a router's renewed certificate and its issuer's, in DER.
	Chain [][]byte `json:"chain,omitempty"`
	// Barred, between controllers, adds to the ids of the keys that the sender's cluster has revoked.
	Barred []string `json:"barred,omitempty"`
}

// kindRevoked, in an advert, is one notice.
const kindRevoked = 16
