package pki

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// EnrolALPN names enrolment on the agents' port. The router sends one
// EnrolRequest in JSON, and gets one EnrolAnswer.
const EnrolALPN = "olsdn-enrol"

// EnrolTimeout bounds one enrolment, at both ends.
const EnrolTimeout = 30 * time.Second

const (
	maxEnrolMessage = 16 << 10
	enrolContext    = "olsdn enrolment\x00"
	// pendingPrefix and a token's id name the file of a new key until that has a
	// certificate. If the answer is lost, the token is still good for that key.
	// Another token gets another key, since the admin may have revoked the first.
	pendingPrefix = "enrol-"
)

// EnrolRequest holds two Ed25519 public keys, and the signature of each over both.
type EnrolRequest struct {
	Token      []byte `json:"token"`
	Key        []byte `json:"key"`
	TokenProof []byte `json:"token_proof"`
	KeyProof   []byte `json:"key_proof"`
}

// EnrolAnswer has a chain or a refusal.
type EnrolAnswer struct {
	Chain   [][]byte `json:"chain,omitempty"`
	Revoked [][]byte `json:"revoked,omitempty"`
	Refusal string   `json:"refusal,omitempty"`
}

func (r EnrolRequest) signed() []byte { return slices.Concat([]byte(enrolContext), r.Token, r.Key) }

// TokenID is the ID of the token that signed the request.
func (r EnrolRequest) TokenID() KeyID { return keyID(r.Token) }

// ReadEnrolRequest returns a request whose signatures are right.
func ReadEnrolRequest(from io.Reader) (r EnrolRequest, err error) {
	if err := json.NewDecoder(io.LimitReader(from, maxEnrolMessage)).Decode(&r); err != nil {
		return r, fmt.Errorf("no request to enrol: %w", err)
	}
	if len(r.Token) != ed25519.PublicKeySize || len(r.Key) != ed25519.PublicKeySize ||
		!ed25519.Verify(r.Token, r.signed(), r.TokenProof) || !ed25519.Verify(r.Key, r.signed(), r.KeyProof) {
		return r, errors.New("the request to enrol is not signed by its token and its key")
	}
	return r, nil
}

// Grant signs for the request's key, under the name and addresses that the admin gave the token.
func (id *Identity) Grant(r EnrolRequest, name string, addrs []netip.Addr, now time.Time) ([][]byte, error) {
	return id.signRouter(Request{Name: name, Addrs: addrs}, ed25519.PublicKey(r.Key), now)
}

// EnrolConfig is for a controller that hears routers with no certificate yet. It shows the CA's too.
func (id *Identity) EnrolConfig() *tls.Config {
	cfg := baseConfig(EnrolALPN)
	cert := *id.cert.Load()
	cert.Certificate = [][]byte{cert.Leaf.Raw, id.ca.Raw}
	cfg.Certificates = []tls.Certificate{cert}
	return cfg
}

// HasIdentity reports whether dir holds a finished identity.
func HasIdentity(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, keyFile))
	return err == nil
}

// Enrol makes a key in dir, has the controller at the other end of conn sign
// for it, and replaces any identity there. If it is cut short, call it again.
func Enrol(conn net.Conn, token Token, dir string) (Holder, error) {
	if err := conn.SetDeadline(time.Now().Add(EnrolTimeout)); err != nil {
		return Holder{}, err
	}
	secure, ca, err := token.handshake(conn)
	if err != nil {
		return Holder{}, err
	}
	pending := pendingPrefix + token.ID().String() + ".key"
	key, err := pendingKey(dir, pending)
	if err != nil {
		return Holder{}, err
	}
	answer, err := token.ask(secure, key)
	if err != nil {
		return Holder{}, err
	}
	holder, err := install(dir, ca, key, answer)
	if err != nil {
		return Holder{}, err
	}
	// The key comes last, so that a folder with a key is a whole identity.
	if err := rename(filepath.Join(dir, pending), filepath.Join(dir, keyFile)); err != nil {
		return Holder{}, err
	}
	unused, _ := fs.Glob(os.DirFS(dir), pendingPrefix+"*.key") // the pattern is well formed
	for _, name := range unused {
		os.Remove(filepath.Join(dir, name))
	}
	return holder, nil
}

// handshake returns the CA that the token pins, once the peer has proved to be its controller.
func (t Token) handshake(conn net.Conn) (secure *tls.Conn, ca *x509.Certificate, err error) {
	cfg := baseConfig(EnrolALPN)
	cfg.VerifyConnection = func(cs tls.ConnectionState) error {
		if ca = cs.PeerCertificates[len(cs.PeerCertificates)-1]; pinOf(ca.Raw) != t.pin {
			return errors.New("it does not have the CA that the token names")
		}
		return verify(ca, cs.PeerCertificates, Controller)
	}
	secure = tls.Client(conn, cfg)
	err = secure.Handshake()
	return secure, ca, err
}

func pendingKey(dir, name string) (crypto.Signer, error) {
	key, err := readKey(filepath.Join(dir, name))
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	key, file, err := newKey()
	if err != nil {
		return nil, err
	}
	file.name = name
	return key, file.replace(dir)
}

func (t Token) ask(conn net.Conn, key crypto.Signer) (answer EnrolAnswer, err error) {
	r := EnrolRequest{Token: t.key().Public().(ed25519.PublicKey)}
	r.Key, _ = key.Public().(ed25519.PublicKey)
	r.TokenProof = ed25519.Sign(t.key(), r.signed())
	if r.KeyProof, err = key.Sign(rand.Reader, r.signed(), crypto.Hash(0)); err != nil {
		return answer, err
	}
	if err := json.NewEncoder(conn).Encode(r); err != nil {
		return answer, err
	}
	if err := json.NewDecoder(io.LimitReader(conn, maxFileSize)).Decode(&answer); err != nil {
		return answer, fmt.Errorf("no answer: %w", err)
	}
	if answer.Refusal != "" {
		return answer, fmt.Errorf("it refused: %.200q", answer.Refusal)
	}
	return answer, nil
}

// install writes all of an identity but its key.
func install(dir string, ca *x509.Certificate, key crypto.Signer, answer EnrolAnswer) (Holder, error) {
	chain, err := parseChain(answer.Chain)
	if err != nil {
		return Holder{}, err
	}
	if err := verify(ca, chain, Router); err != nil {
		return Holder{}, err
	}
	if !certifies(chain[0], key) {
		return Holder{}, errors.New("it signed for another key")
	}
	for _, f := range []pemFile{
		{caFile, certBlock, [][]byte{ca.Raw}}, {certFile, certBlock, answer.Chain}, {noticeFile, noticeBlock, answer.Revoked},
	} {
		if err := f.replace(dir); err != nil {
			return Holder{}, err
		}
	}
	return holderOf(chain[0]), nil
}
