package controller

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/olsdn/olsdn/internal/authority"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
)

// JoinRequest is the body of POST /v1/cluster/join.
type JoinRequest struct {
	Member  netip.AddrPort `json:"member" doc:"Any member of the cluster to join."`
	Address netip.AddrPort `json:"address,omitzero" doc:"Where the others and the routers reach this controller."`
	Discard bool           `json:"discard,omitempty" doc:"Join although this controller holds settings of its own."`
}

// Joined is its answer.
type Joined struct {
	Status store.Status `json:"status"`
	Backup string       `json:"backup,omitempty" doc:"The file, on the controller, with what it held before."`
}

// LeaveRequest is the body of POST /v1/cluster/leave.
type LeaveRequest struct {
	Member string `json:"member,omitempty" doc:"A name, address or id. Without one, this controller leaves."`
	Force  bool   `json:"force,omitempty" doc:"Leave without a quorum."`
}

// Restored is the answer of POST /v1/restore.
type Restored struct {
	Rows int `json:"rows"`
}

func (s *server) addClusterRoutes(to *rest.Server) {
	rest.Handle(to, "GET /v1/cluster", func(*http.Request) (store.Status, error) { return s.store.Status(), nil })
	rest.HandleBody(to, "POST /v1/cluster/join", s.join)
	rest.HandleBody(to, "POST /v1/cluster/leave", s.leave)
	rest.Handle(to, "GET /v1/backup", func(r *http.Request) (store.Backup, error) {
		if !rest.CallerOf(r).Admin {
			return store.Backup{}, rest.Forbidden.Errorf("a backup needs an admin's certificate, or the controller's Unix socket")
		}
		return s.store.Backup(r.Context(), authority.TokenTable), nil
	})
	rest.HandleBody(to, "POST /v1/restore", func(r *http.Request, b store.Backup) (Restored, error) {
		defer s.authority.Refresh()
		return Restored{b.Rows()}, s.store.Restore(r.Context(), b, authority.Tables()...)
	})
	rest.Large(to, "POST /v1/restore", store.MaxBackup)
	for pattern, summary := range map[string]string{
		"GET /v1/cluster":        "The cluster, as this member sees it.",
		"POST /v1/cluster/join":  "Make this controller a member of another's cluster.",
		"POST /v1/cluster/leave": "Take a member out of the cluster.",
		"GET /v1/backup":         "All that the cluster stores. For admins only.",
		"POST /v1/restore":       "Put a backup into force. Revocations stay.",
	} {
		rest.Describe(to, pattern, summary)
		rest.Local(to, pattern)
	}
}

func (s *server) join(r *http.Request, ask JoinRequest) (joined Joined, err error) {
	content := s.store.Content()
	own := slices.DeleteFunc(content.Tables(), func(table string) bool { return authority.Learnt(content, table) })
	switch role, _ := s.store.Role(); {
	case !ask.Member.IsValid() || ask.Member.Port() == 0:
		return joined, rest.BadRequest.Errorf("member: give the address and port of a member of the cluster")
	case s.neighbours.standby:
		return joined, errStandbyMember
	case !s.id.CanIssue():
		return joined, rest.Conflict.Errorf("only an issuer can be a member of a cluster, and %v", pki.ErrNoIssuer)
	case len(own) > 0 && !ask.Discard && len(role.Members) < 2:
		return joined, rest.Conflict.Errorf("this controller has settings of its own (%s), and joining replaces them with the cluster's. "+
			"To keep them, have the other controller join this one. Otherwise add --discard", strings.Join(own, ", "))
	}
	joined.Backup, err = s.store.Join(r.Context(), ask.Member, ask.Address)
	joined.Status = s.store.Status()
	return joined, err
}

func (s *server) leave(r *http.Request, ask LeaveRequest) (_ store.Status, err error) {
	switch {
	case ask.Force && ask.Member != "":
		err = rest.BadRequest.Errorf("force takes no member: it makes this controller a cluster of its own")
	case ask.Force:
		err = s.store.Secede()
	default:
		err = s.store.Remove(r.Context(), ask.Member)
	}
	return s.store.Status(), err
}
