package main

import (
	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/rest"
)

// clientFlags gives a command and those under it the flags that name a
// controller, and returns what makes the client once they are parsed.
func clientFlags(cmd *cobra.Command) func() (*rest.Client, error) {
	flags := cmd.PersistentFlags()
	target := flags.String("controller", config.DefaultAPISocket, "the controller's socket, or its http or https `URL`")
	identity := flags.String("identity", "", "for https, the `folder` with an admin's or application's certificate")
	return func() (*rest.Client, error) { return rest.NewClient(*target, *identity) }
}
