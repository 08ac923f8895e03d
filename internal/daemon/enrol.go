package daemon

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/pki"
)

const (
	enrolCommand = "enrol"
	enrolUsage   = "usage: olsdnd enrol TOKEN [-identity FOLDER] [-controller ADDRESS] [-replace]"
	enrolDial    = 10 * time.Second
	// enrolPatience lets OLSR find the route on a router that has just started.
	enrolPatience = time.Minute
)

type enrolment struct {
	token   pki.Token
	dir     string
	replace bool
}

// enrol gets this router its identity.
func enrol(args []string) error {
	e, err := parseEnrolment(args)
	if err != nil {
		return err
	}
	if pki.HasIdentity(e.dir) && !e.replace {
		return fmt.Errorf("%s already holds an identity, and the token is unused. Add -replace for a new one", e.dir)
	}
	err = e.atAny()
	if noRoute(err) {
		fmt.Printf("Waiting up to %v for a route to the controller.\n", enrolPatience)
	}
	for end := time.Now().Add(enrolPatience); noRoute(err) && time.Now().Before(end); err = e.atAny() {
		time.Sleep(time.Second)
	}
	return err
}

// noRoute includes a dial that timed out, as it does while only the way back is missing.
func noRoute(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial" && !errors.Is(op, syscall.ECONNREFUSED)
}

func (e enrolment) atAny() error {
	var failures []error
	for _, controller := range e.token.Controllers {
		holder, err := e.at(controller)
		if err != nil {
			failures = append(failures, fmt.Errorf("the controller at %v: %w", controller, err))
			continue
		}
		fmt.Printf("Enrolled as %q for %v, in %s. With SDN on, olsdnd joins by itself.\n", holder.Name, holder.Addrs, e.dir)
		return nil
	}
	return errors.Join(failures...)
}

func (e enrolment) at(controller netip.AddrPort) (pki.Holder, error) {
	conn, err := net.DialTimeout("tcp", controller.String(), enrolDial)
	if err != nil {
		return pki.Holder{}, fmt.Errorf("%w\nOLSR must be running here, with a route to it. The token is unused", err)
	}
	defer conn.Close()
	return pki.Enrol(conn, e.token, e.dir)
}

func parseEnrolment(args []string) (e enrolment, err error) {
	e.dir = config.DefaultIdentity
	var token string
	var controller config.Endpoint
	for ; len(args) > 0; args = args[1:] {
		switch flag := strings.Replace(args[0], "--", "-", 1); {
		case flag == "-replace":
			e.replace = true
		case flag == "-identity" && len(args) > 1:
			e.dir, args = args[1], args[1:]
		case flag == "-controller" && len(args) > 1:
			if err := controller.UnmarshalText([]byte(args[1])); err != nil {
				return e, fmt.Errorf("-controller: %w", err)
			}
			args = args[1:]
		case token == "" && !strings.HasPrefix(flag, "-"):
			token = args[0]
		default:
			return e, errors.New(enrolUsage)
		}
	}
	if token == "" {
		return e, errors.New(enrolUsage)
	}
	if e.token, err = pki.ParseToken(token); err != nil {
		return e, err
	}
	if at := netip.AddrPort(controller); at.IsValid() {
		e.token.Controllers = []netip.AddrPort{at}
	}
	if len(e.token.Controllers) == 0 {
		return e, errors.New("the token names no controller: add -controller ADDRESS")
	}
	return e, nil
}
