within Microgrid;
package Interfaces "Connectors and partial models"
end Interfaces;
