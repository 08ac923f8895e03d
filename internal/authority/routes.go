package authority

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
)

// Certificate is a holder that the controller knows of.
type Certificate struct {
	pki.Holder
	RevokedAt time.Time `json:"revoked_at,omitzero"`
}

// List is the answer of GET /v1/pki.
type List struct {
	Certificates []Certificate `json:"certificates"`
	// Tokens are those that can still be used.
	Tokens []Invitation `json:"tokens"`
}

// AddRoutes adds /v1/pki, which docs/security.md describes.
func (a *Authority) AddRoutes(to *rest.Server) {
	rest.Handle(to, "GET /v1/pki", func(*http.Request) (List, error) { return a.list(), nil })
	rest.HandleBody(to, "POST /v1/pki/tokens", func(r *http.Request, body TokenRequest) (NewToken, error) {
		return a.invite(r.Context(), body)
	})
	rest.Handle(to, "DELETE /v1/pki/tokens/{id}", func(r *http.Request) (Invitation, error) {
		return a.withdraw(r.Context(), r.PathValue("id"))
	})
	rest.HandleBody(to, "POST /v1/pki/revocations", func(r *http.Request, body Revocation) (Revocation, error) {
		return a.revoke(r.Context(), body)
	})
	rest.Describe(to, "GET /v1/pki", "The certificates that the controller knows, and the unused tokens.")
	rest.Describe(to, "POST /v1/pki/tokens", "Make a one-time token with which a router enrols.")
	rest.Describe(to, "DELETE /v1/pki/tokens/{id}", "Withdraw a token.")
	rest.Describe(to, "POST /v1/pki/revocations", "End a key's access for ever.")
}

// holders are this controller, all that have connected since it started, and the routers on record.
func (a *Authority) holders() map[pki.KeyID]pki.Holder {
	all := map[pki.KeyID]pki.Holder{}
	for _, h := range issued.All(a.store.Content()) {
		all[h.Key] = h
	}
	for _, h := range append(a.id.Seen(), a.id.Holder) {
		if _, recorded := all[h.Key]; !recorded {
			all[h.Key] = h
		}
	}
	return all
}

func (a *Authority) list() List {
	list, content := List{Certificates: []Certificate{}, Tokens: []Invitation{}}, a.store.Content()
	holders := a.holders()
	for _, r := range revoked.All(content) {
		if h, known := holders[r.Key]; known {
			r.Holder = h
		}
		// A key that was revoked unseen may turn out to be a controller's, and that takes the CA.
		if _, signed := notices.Get(content, r.Key.String()); signed || r.Role != pki.Controller {
			delete(holders, r.Key)
			list.Certificates = append(list.Certificates, Certificate{r.Holder, r.At})
		}
	}
	for _, h := range holders {
		list.Certificates = append(list.Certificates, Certificate{Holder: h})
	}
	list.Sort()
	for _, key := range tokens.Keys(content) {
		if t, _ := tokens.Get(content, key); t.live(a.now()) && t.UsedBy == (pki.KeyID{}) {
			list.Tokens = append(list.Tokens, t)
		}
	}
	return list
}

// Sort orders the certificates by role and name.
func (l List) Sort() {
	slices.SortFunc(l.Certificates, func(x, y Certificate) int {
		return cmp.Or(cmp.Compare(x.Role, y.Role), cmp.Compare(x.Name, y.Name), slices.Compare(x.Key[:], y.Key[:]))
	})
}
