package dashboard

import (
	"net/http"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
)

// access is what a visitor may do. Each level includes those before it.
type access int

const (
	// A guest sees the mesh, as anyone in it can through OLSR.
	guest access = iota
	// A reader also sees who talks to whom. That is anyone on this host, as in the API.
	reader
	admin
)

// gates lists all that the page may ask of the API. So a password opens far less than an admin's certificate.
var gates = map[string]access{
	"GET /v1/topology":         guest,
	"GET /v1/gateways":         guest,
	"GET /v1/history/gateways": guest,
	"GET /v1/plan":             guest,

	"GET /v1/traffic":  reader,
	"GET /v1/events":   reader,
	"GET /v1/policies": reader,

	"POST /v1/traffic/watch":            admin,
	"PUT /v1/gateways/{name}/drain":     admin,
	"DELETE /v1/gateways/{name}/drain":  admin,
	"PUT /v1/policies/{kind}":           admin,
	"POST /v1/policies/{kind}/try":      admin,
	"POST /v1/policies/{kind}/rollback": admin,
}

func (d *Dashboard) addGates() {
	api := http.StripPrefix("/ui", http.HandlerFunc(d.cfg.API.ServeAsAdmin))
	for route, needed := range gates {
		d.mux.Handle(strings.Replace(route, " ", " /ui", 1), d.gate(needed, api))
	}
}

func (d *Dashboard) gate(needed access, next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		has := d.accessOf(r)
		if has < needed {
			rest.Reply(w, nil, rest.Forbidden.Errorf("log in first"))
			return
		}
		if has == guest && guestsFull.If(!d.guests.Allow()) && d.guests.Wait(r.Context()) != nil {
			return // it has gone
		}
		if needed == admin && !strings.HasSuffix(r.Pattern, "/try") && !strings.HasSuffix(r.Pattern, "/watch") {
			d.cfg.Log.Info("the dashboard asks for a change", "request", r.Method+" "+strings.TrimPrefix(r.URL.Path, "/ui"), "from", sourceOf(r))
		}
		serveCompressed(w, r, next)
	}
}

func (d *Dashboard) accessOf(r *http.Request) access {
	switch {
	case d.logins.valid(time.Now(), tokenOf(r)):
		return admin
	case onLoopback(r) || d.cfg.Source != "": // jsoninfo knows of no flow
		return reader
	}
	return guest
}

// tokenOf reads a header that, unlike a cookie, no other site can make a browser send.
func tokenOf(r *http.Request) string {
	return strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
}

// session tells the page what to offer.
type session struct {
	Source string `json:"source,omitempty"`
	Reader bool   `json:"reader"`
	Admin  bool   `json:"admin"`
	// NoLogin says why nobody can log in.
	NoLogin string `json:"no_login,omitempty"`
}

func (d *Dashboard) describeSession(w http.ResponseWriter, r *http.Request) {
	has := d.accessOf(r)
	s := session{Source: d.cfg.Source, Reader: has >= reader, Admin: has == admin}
	if err := d.mayLogIn(r); err != nil {
		s.NoLogin = err.Error()
	}
	rest.Reply(w, s, nil)
}

func (d *Dashboard) mayLogIn(r *http.Request) error {
	if d.cfg.Source != "" {
		return rest.Forbidden.Errorf("without a controller there is nothing to change")
	}
	if r.TLS == nil && !onLoopback(r) {
		return rest.Forbidden.Errorf("a password needs HTTPS")
	}
	if _, err := d.cfg.Folder.password(); err != nil {
		return rest.Forbidden.Errorf(`no usable password is set: run "olsdn dashboard password" on the controller's host`)
	}
	return nil
}

type credentials struct {
	Password string `json:"password,omitempty"`
	Token    string `json:"token,omitempty"`
}

func (d *Dashboard) logIn(w http.ResponseWriter, r *http.Request) {
	var given, granted credentials
	r.Body = http.MaxBytesReader(w, r.Body, 8*maxPassword) // JSON may spend six bytes on one
	err := d.mayLogIn(r)
	if err == nil {
		err = rest.Decode(r, &given)
	}
	if err == nil {
		granted.Token, err = d.logins.open(r.Context(), time.Now(), sourceOf(r), given.Password, d.cfg.Log)
	}
	rest.Reply(w, granted, err)
}

func (d *Dashboard) logOut(w http.ResponseWriter, r *http.Request) {
	d.logins.close(tokenOf(r))
	rest.Reply(w, struct{}{}, nil)
}
