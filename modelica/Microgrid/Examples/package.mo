within Microgrid;
package Examples "Models that simulate as they are"
end Examples;
