package main

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/pki"
)

func pkiCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pki",
		Short: "Make the certificates of routers, controllers and API clients",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	caDir := cmd.PersistentFlags().String("ca", "olsdn-ca", "the `folder` with the mesh's CA")
	cmd.AddCommand(pkiInitCommand(caDir), pkiIssueCommand(caDir))
	return cmd
}

func pkiInitCommand(caDir *string) *cobra.Command {
	return &cobra.Command{
		Use:     "init MESH-NAME",
		Short:   "Make the mesh's certificate authority",
		Example: "  olsdn pki init riverside",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ca, err := pki.NewCA(args[0], time.Now())
			if err != nil {
				return err
			}
			if err := ca.Save(*caDir); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Made the CA in %s. Back it up, and keep it off the routers.\n", *caDir)
			return nil
		},
	}
}

func pkiIssueCommand(caDir *string) *cobra.Command {
	var addresses []string
	cmd := &cobra.Command{
		Use:   "issue router|controller|admin|application FOLDER",
		Short: "Make an identity folder, and name its certificate after it",
		Example: `  olsdn pki issue router town-hall --address 10.0.0.7
  olsdn pki issue controller main
  olsdn pki issue admin alice`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			req, dir := pki.Request{Role: pki.Role(args[0]), Name: filepath.Base(args[1])}, args[1]
			for _, text := range addresses {
				addr, err := netip.ParseAddr(text)
				if err != nil {
					return fmt.Errorf("--address: %q is not an IP address", text)
				}
				req.Addrs = append(req.Addrs, addr)
			}
			ca, err := pki.LoadCA(*caDir)
			if err != nil {
				return fmt.Errorf("%w\nName the CA's folder with --ca, or make one with \"olsdn pki init\"", err)
			}
			if err := ca.Issue(dir, req, time.Now()); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Made %s. %s\n", dir, nextStep(req.Role))
			return nil
		},
	}
	cmd.Flags().StringSliceVar(&addresses, "address", nil, "a router's OLSR main `address`, or the one at which HTTPS clients call a controller")
	return cmd
}

func nextStep(role pki.Role) string {
	switch role {
	case pki.Router:
		return "Move it to the router, to the place that sdn.identity names."
	case pki.Controller:
		return "Move it to the controller, to the place that controller.identity names."
	}
	return "It is accepted at the address that controller.api.listen_tls names."
}
