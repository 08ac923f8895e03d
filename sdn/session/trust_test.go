package session

import (
	"crypto/tls"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/sdn/api"
)

// A stolen controller would not pass on its own revocation, so it comes by OLSR.
func TestRouterLeavesAControllerThatTheCARevokes(t *testing.T) {
	m := newMesh(t)
	r := m.newRouter(hub).start()
	r.awaitMode(api.Normal)
	conn, err := tls.Dial("tcp", m.controller.String(), m.load(pki.Router, far).ClientConfig(api.ALPN))
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
	key := pki.Peer(conn.ConnectionState()).Key
	foreign, err := pki.NewCA("test", time.Now())
	if err != nil {
		t.Fatal(err)
	}
	flood := func(ca *pki.CA, key pki.KeyID) {
		notice, err := ca.Revoke(key)
		if err != nil {
			t.Fatal(err)
		}
		m.Flood(olsr.Message{Validity: time.Minute, Body: api.Advert{Revoked: [][]byte{notice}}.Marshal()})
	}
	awaitSaved := func(n int) {
		m.await("the notices on disk", func() bool {
			id, err := pki.Load(r.cfg.Identity, pki.Router)
			return err == nil && len(id.Notices()) == n
		})
	}
	flood(foreign, key)
	flood(m.ca, pki.KeyID{1})
	awaitSaved(1)
	if r.Mode() != api.Normal {
		t.Fatal("another CA's notice ended the session")
	}
	flood(m.ca, key)
	r.awaitMode(api.Emergency)
	awaitSaved(2)

	m.kill()
	m.startController()
	r.awaitMode(api.Normal)
}
