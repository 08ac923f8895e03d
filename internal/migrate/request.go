package migrate

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"time"
)

// question and answer pass between the admin's command and the worker of a trial.
type question struct{ Confirm bool }

type answer struct {
	Confirmed bool
	Fault     string        // what is wrong with the mesh
	Left      time.Duration // to confirm in; zero until olsdnd routes
}

type request struct {
	confirm bool
	conn    net.Conn
}

func (r *request) answer(a answer) {
	_ = json.NewEncoder(r.conn).Encode(a) // the admin may be gone
	r.conn.Close()
}

func serveRequests() (requests <-chan *request, stop func(), err error) {
	_ = os.Remove(socketFile)
	listener, err := net.Listen("unix", socketFile)
	if err != nil {
		return nil, nil, err
	}
	queue, stopped := make(chan *request), make(chan struct{})
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			var q question
			_ = conn.SetDeadline(time.Now().Add(commandTimeout))
			if json.NewDecoder(io.LimitReader(conn, 1024)).Decode(&q) != nil {
				conn.Close()
				continue
			}
			select {
			case queue <- &request{q.Confirm, conn}:
			case <-stopped:
				conn.Close()
			}
		}
	}()
	return queue, func() {
		close(stopped)
		listener.Close()
	}, nil
}

func ask(q question) (a answer, err error) {
	conn, err := net.Dial("unix", socketFile)
	if err != nil {
		return a, err
	}
	defer conn.Close()
	if err := errors.Join(conn.SetDeadline(time.Now().Add(commandTimeout)), json.NewEncoder(conn).Encode(q)); err != nil {
		return a, err
	}
	err = json.NewDecoder(conn).Decode(&a)
	return a, err
}

// Confirm keeps olsdnd, if the mesh is reachable at this moment.
func Confirm(o Options, out io.Writer) error {
	if err := needRoot(); err != nil {
		return err
	}
	a, unasked := ask(question{Confirm: true})
	if unasked == nil && !a.Confirmed {
		return fmt.Errorf("not confirmed: %s\nUnless that mends and you confirm again, olsrd comes back", a.Fault)
	}
	r, err := readRecord(o.Record)
	_, working := lockHolder(lockFile)
	switch {
	case a.Confirmed, err == nil && r.Phase == phaseConfirmed:
		sayf(out, `Confirmed: olsdnd stays, also after a reboot. "olsdn migrate rollback" still goes back.`)
		return nil
	case working:
		return errors.New(`olsdnd is not on trial at this moment: see "olsdn migrate status"`)
	case errors.Is(err, fs.ErrNotExist):
		return errors.New(`there is nothing to confirm: run "olsdn migrate" first`)
	case err != nil:
		return err
	}
	return failf(statusWentBack, "Too late to confirm: %s", r.describe())
}

// Status says where the migration stands, and what runs.
func Status(o Options, out io.Writer) error {
	if err := needRoot(); err != nil {
		return err
	}
	_, working := lockHolder(lockFile)
	r, err := readRecord(o.Record)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case working && (err != nil || r.Phase == phaseRolledBack):
		sayf(out, "listening: olsrd is unchanged")
	case err != nil:
		sayf(out, "none: no migration is on record in %s", o.Record)
	case working && r.Phase == phaseTrial:
		sayf(out, "trial: %s", describeTrial())
	case working && r.Phase == phaseGoingBack:
		sayf(out, "going back: %s", r.Reason)
	default:
		sayf(out, "%s", r.describe())
	}
	if r == nil {
		return nil
	}
	for _, d := range r.Daemons {
		if p, ok := r.find(d, namedOlsrd()); ok {
			sayf(out, "%s: %s runs as process %d, under %v", d.family(), p.kind(), p.pid, d.Supervisor)
		} else {
			sayf(out, "%s: no daemon runs", d.family())
		}
	}
	return nil
}

func describeTrial() string {
	a, err := ask(question{})
	switch {
	case err != nil:
		return "olsdnd is starting"
	case a.Fault != "":
		return "olsrd comes back unless this mends: " + a.Fault
	}
	return fmt.Sprintf(`the mesh is reachable; run "olsdn migrate confirm" within %v`, a.Left.Round(time.Second))
}

// describe is for a record that no worker is changing.
func (r *record) describe() string {
	when := r.Since.Format(time.DateTime)
	switch r.Phase {
	case phaseConfirmed:
		return fmt.Sprintf("confirmed: since %s; olsrd is kept as %s", when, r.Program.original())
	case phaseRolledBack:
		return fmt.Sprintf("rolled back: at %s, because: %s", when, r.Reason)
	}
	return fmt.Sprintf(`interrupted: the migration of %s was never finished; "olsdn migrate rollback" tidies up`, when)
}
