package pki

import (
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var routerAddr = netip.MustParseAddr("10.0.0.7")

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func issue(t *testing.T, ca *CA, role Role, when time.Time) string {
	dir := t.TempDir()
	if err := ca.Issue(dir, Request{Role: role, Name: "x", Addrs: []netip.Addr{routerAddr}}, when); err != nil {
		t.Fatal(err)
	}
	return dir
}

// handshake returns whom the server saw, and what went wrong at either end.
func handshake(client, server *Identity, serverTime time.Time) (Holder, error) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	c := tls.Client(must(net.Dial("tcp", listener.Addr().String())), client.ClientConfig("test"))
	defer c.Close()
	s := tls.Server(must(listener.Accept()), server.ServerConfig("test", func() time.Time { return serverTime }))
	defer s.Close()
	clientErr := make(chan error)
	go func() { clientErr <- c.Handshake() }()
	if err := errors.Join(s.Handshake(), <-clientErr); err != nil {
		return Holder{}, err
	}
	return Peer(s.ConnectionState()), nil
}

func TestWhoGetsIn(t *testing.T) {
	now := time.Now()
	ours, theirs := must(NewCA("mesh", now)), must(NewCA("mesh", now))
	id := func(ca *CA, role Role, years int) *Identity {
		id := must(Load(issue(t, ca, role, now.AddDate(years, 0, 0)), role))
		id.ca = ours.cert // a stranger has no reason to refuse us
		return id
	}
	router, controller := id(ours, Router, 0), id(ours, Controller, 0)
	for name, c := range map[string]struct {
		client, server *Identity
		serverTime     time.Time
		want           string
	}{
		"both good":                   {router, controller, now, ""},
		"router's clock is behind":    {id(ours, Router, 50), id(ours, Controller, 50), now.AddDate(50, 0, 0), ""},
		"router's clock is ahead":     {id(ours, Router, -50), id(ours, Controller, -50), now.AddDate(-50, 0, 0), ""},
		"controller's clock not set":  {router, controller, time.Unix(0, 0), ""},
		"router expired":              {id(ours, Router, -11), controller, now, ""},
		"controller's clock is ahead": {router, controller, now.AddDate(60, 0, 0), ""},
		"foreign router":              {id(theirs, Router, 0), controller, now, "not from this mesh's CA"},
		"foreign controller":          {router, id(theirs, Controller, 0), now, "not from this mesh's CA"},
		"router as controller":        {router, router, now, `has the role "router"`},
		"controller as router":        {controller, controller, now, `has the role "controller"`},
	} {
		peer, err := handshake(c.client, c.server, c.serverTime)
		if c.want == "" && (err != nil || !peer.SpeaksFor(routerAddr) || peer.SpeaksFor(routerAddr.Next())) {
			t.Errorf("%s: got %+v, %v", name, peer, err)
		}
		if c.want != "" && (err == nil || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestSavedCAIssuesAndNothingIsOverwritten(t *testing.T) {
	dir := t.TempDir()
	if err := must(NewCA("mesh", time.Now())).Save(dir); err != nil {
		t.Fatal(err)
	}
	if must(NewCA("other", time.Now())).Save(dir) == nil {
		t.Fatal("a CA was overwritten")
	}
	ca := must(LoadCA(dir))
	if ca.Issue(dir, Request{Role: Controller}, time.Now()) == nil || len(must(os.ReadDir(dir))) != 2 {
		t.Fatal("an identity was written, wholly or in part, over the CA")
	}
	identity := issue(t, ca, Router, time.Now())
	if name := must(Load(identity, Router)).ca.Subject.CommonName; name != "mesh" {
		t.Errorf("the CA is %q", name)
	}
	if mode := must(os.Stat(filepath.Join(identity, keyFile))).Mode(); mode != 0o600 {
		t.Errorf("the key's mode is %v", mode)
	}
}

func TestLoadNamesTheFault(t *testing.T) {
	ca := must(NewCA("mesh", time.Now()))
	other := issue(t, must(NewCA("other", time.Now())), Router, time.Now())
	for _, c := range []struct{ file, from, want string }{
		{keyFile, keyFile, "identity.key is not the key of"},
		{caFile, caFile, "identity.crt: the certificate of \"x\" is not from this mesh's CA"},
		{certFile, keyFile, "identity.crt: no PEM block of type CERTIFICATE"},
	} {
		dir := issue(t, ca, Router, time.Now())
		if err := os.WriteFile(filepath.Join(dir, c.file), must(os.ReadFile(filepath.Join(other, c.from))), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(dir, Router); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestFilesSavedOnWindowsLoad(t *testing.T) {
	dir := issue(t, must(NewCA("mesh", time.Now())), Router, time.Now())
	for _, name := range []string{caFile, certFile, keyFile} {
		path := filepath.Join(dir, name)
		text := "\ufeff" + strings.ReplaceAll(string(must(os.ReadFile(path))), "\n", "\r\n")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := Load(dir, Router); err != nil {
		t.Fatal(err)
	}
}
