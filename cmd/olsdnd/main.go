// Command olsdnd is an OLSR routing daemon that can replace olsrd, and that
// drives Open vSwitch when told to.
package main

import (
	"os"

	"github.com/olsdn/olsdn/internal/daemon"
	"github.com/olsdn/olsdn/sdn/agent"
)

func main() {
	agent.RunGuardIfAsked()
	os.Exit(daemon.Main(os.Args))
}
